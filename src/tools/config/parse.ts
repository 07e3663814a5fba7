import { type Node, type ParseError, parseTree, printParseErrorCode } from 'jsonc-parser'

/** What is wrong with a config file, and at which character. */
export class ConfigFault extends Error {
  constructor(
    message: string,
    readonly offset: number,
  ) {
    super(message)
  }
}

const NOT_JSON = 'this is not JSON. Put keys and text in straight double quotes, and write true and false in lower case'
export const BACKSLASH = 'a backslash in text must be doubled. In a path, / works on Windows too'

const SYNTAX_CAUSES: Record<string, string> = {
  PropertyNameExpected: 'a key in double quotes is missing',
  ValueExpected: 'a value is missing',
  ColonExpected: 'a colon is missing',
  CommaExpected: 'a comma is missing before this',
  CloseBraceExpected: 'a closing } is missing',
  CloseBracketExpected: 'a closing ] is missing',
  EndOfFileExpected: 'there is more after the closing }',
  UnexpectedEndOfComment: 'the comment has no closing */',
  UnexpectedEndOfString: 'the text has no closing double quote on its line',
  UnexpectedEndOfNumber: 'the number is not complete',
  InvalidCharacter: 'the text holds a control character, such as a tab',
  InvalidUnicode: BACKSLASH,
  InvalidEscapeCharacter: BACKSLASH,
}

/** One `"key": value` of an object. `offset` is where its key begins. */
interface Member {
  key: string
  offset: number
  value: Node
}

export const listMembers = (node: Node): Member[] =>
  (node.type === 'object' ? (node.children ?? []) : []).map(({ children, offset }) => {
    const [key, value] = children as [Node, Node]
    return { key: key.value, offset, value }
  })

/** Refuses a repeated key, which `JSON.parse` would let replace the first without a word. */
export function toValue(node: Node): unknown {
  if (node.type === 'array') return node.children?.map(toValue)
  if (node.type !== 'object') return node.value
  const values = new Map<string, unknown>()
  for (const { key, offset, value } of listMembers(node)) {
    if (values.has(key)) throw new ConfigFault(`"${key}" is given twice. Remove one, or merge the two`, offset)
    values.set(key, toValue(value))
  }
  return Object.fromEntries(values)
}

/** Parses JSON with comments and trailing commas. */
export function parseConfig(text: string): Node {
  const errors: ParseError[] = []
  const root = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true })
  const [first] = errors
  if (first) throw new ConfigFault(SYNTAX_CAUSES[printParseErrorCode(first.error)] ?? NOT_JSON, first.offset)
  // A failed write leaves an empty file, and the options that it lost may have been there to protect calls.
  if (!root) throw new ConfigFault('the file is empty. For the default options, write {}', 0)
  if (root.type !== 'object')
    throw new ConfigFault('the file must hold one object, as in { "mode": "observe" }', root.offset)
  return root
}
