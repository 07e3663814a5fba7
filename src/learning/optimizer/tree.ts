import type { Span } from '../../vendors/prompt/types'
import { each, type Steps } from './calls'

export interface TreeNode {
  id: number
  /** The span as it was first seen. */
  span: Span
  parent: TreeNode | undefined
}

/**
 * Merges the spans of many calls into one tree of prefixes. An event lists only some of its spans, so a node's parent
 * is the deepest span that any event lists before it.
 */
export function* buildTree(paths: Span[][]): Steps<Map<number, TreeNode>> {
  const nodes = new Map<number, TreeNode>()
  yield* each(paths, (spans) => {
    let previous: TreeNode | undefined
    for (const span of spans) {
      let node = nodes.get(span.prefix)
      if (!node) {
        node = { id: nodes.size, span, parent: undefined }
        nodes.set(span.prefix, node)
      }
      // Tokens strictly rise along a branch, so no event, however odd, can make a loop.
      const tokens = previous?.span.tokens ?? -1
      if (tokens >= node.span.tokens) continue
      if (tokens > (node.parent?.span.tokens ?? -1)) node.parent = previous
      previous = node
    }
  })
  return nodes
}

/** The tokens between a node and its parent. */
export const countOwnTokens = ({ span, parent }: TreeNode) => span.tokens - (parent?.span.tokens ?? 0)
