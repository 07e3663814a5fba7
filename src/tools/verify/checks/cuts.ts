import { randomInt } from 'node:crypto'
import { count } from '../../../core/reports/figures'
import type { Json } from '../../../core/util/json'
import { decodeAnswer, REFUSED_THOUGHT, readThoughtNews } from '../../../vendors/formats/thoughts'
import { countPromptTokens } from '../../../vendors/models/cost'
import type { Draft } from '../apis'
import { boundRequest } from '../budget'
import { buildProbe, buildRequest, type Changes, draftQuestion, makeUpText, toUserTurn } from '../requests'
import { Refusal } from '../sender'
import { fail, NEEDS_MARKERS, type PlanCheck, pass, skip } from './check'

const CURE = { rewrite: 'never' } as const
const OPENING_WORDS = 40
/** Room to think about a small sum, and then to answer. */
const THINKING_TOKENS = 2048

/** A text with a stable and a changing part, and the cut and marker that Garner would put between them. */
function makeUpCutText() {
  const opening = `${makeUpText(OPENING_WORDS)}\n`
  const offset = opening.length
  const cut = { cuts: [[0, offset]], markers: [{ block: 0, offset, ttl: 'short' }] } satisfies Changes
  return { text: `${opening}The labels mean nothing. Answer briefly.`, cut }
}

export const planCut: PlanCheck = (target) => {
  const { text, cut } = makeUpCutText()
  const draft = draftQuestion([text])
  const [whole, inTwo] = [buildRequest(target, draft), buildRequest(target, draft, cut)]
  const allowance = boundRequest(inTwo, draft.maxOutput)
  return {
    allowances: [allowance, allowance],
    async run({ sender, evidence }) {
      if (evidence.maxMarkers === 0) return skip(NEEDS_MARKERS)
      const measure = async (request: Json) => countPromptTokens((await sender.send({ request, allowance })).usage)
      const before = await measure(whole)
      try {
        const after = await measure(inTwo)
        if (after === before) return pass(`A prompt had ${count(before)} tokens, both whole and cut.`)
        return fail(`A prompt had ${count(before)} tokens whole and ${count(after)} cut, so a cut changes it.`, CURE)
      } catch (error) {
        // Only this request has a cut, so a refusal of the whole one is not put down to cutting.
        if (!(error instanceof Refusal)) throw error
        evidence.isCutRefused = true
        return fail(error.message, CURE)
      }
    },
  }
}

export const planThought: PlanCheck = (target) => {
  const { format, toTurns } = target.api
  if (!target.spec.bindsThinking) return 'The model does not bind a thought to the prompt before it.'
  if (!toTurns) return 'This API carries no thoughts between turns.'
  const { text, cut } = makeUpCutText()
  const [a, b, c] = [0, 1, 2].map(() => randomInt(101, 1000))
  const question = toUserTurn(`Think it through: what is the remainder of ${a} times ${b} divided by ${c}?`)
  const draft: Draft = { system: [text], turns: [question], maxOutput: THINKING_TOKENS, thinks: true }
  const { turns: followUp, maxOutput } = draftQuestion([])
  const buildTurnTwo = (answer: unknown[], changes: Changes) =>
    buildRequest(target, { ...draft, turns: [question, ...answer, ...followUp], maxOutput }, changes)
  // In a real conversation the cut stays, and the marker moves on to the newest turn.
  const sameCut: Changes = { cuts: cut.cuts, markers: [{ block: -1, ttl: 'short' }] }

  const turnOne = buildProbe(target, draft, cut)
  // Turn two sends the answer back, which is billed by its output tokens and not by the length of its signature.
  const second = boundRequest(buildTurnTwo([], sameCut), maxOutput)
  second.inputTokens += THINKING_TOKENS
  return {
    allowances: [turnOne.allowance, second, second],
    async run({ sender, evidence }) {
      if (evidence.maxMarkers === 0) return skip(NEEDS_MARKERS)
      if (evidence.isCutRefused) return skip('It needs a cut, which was refused.')
      const { body, usage } = await sender.send(turnOne)
      if (!readThoughtNews(decodeAnswer(body, format)).marks)
        return skip('The answer held no thought to send back. Try again.')
      if (usage.output_tokens >= THINKING_TOKENS) return skip('The answer ran out of tokens. Try again.')

      async function findLoss(changes: Changes): Promise<string | undefined> {
        try {
          const answer = await sender.send({ request: buildTurnTwo(toTurns?.(body) ?? [], changes), allowance: second })
          return readThoughtNews(decodeAnswer(answer.body, format)).mismatch
            ? 'The vendor reported a changed prefix.'
            : undefined
        } catch (error) {
          if (error instanceof Refusal && REFUSED_THOUGHT.test(error.message)) return error.message
          throw error
        }
      }
      const loss = await findLoss(sameCut)
      if (loss) return fail(`A thought did not survive the same cut on turn two. ${loss}`, CURE)
      // Older accounts accept any thinking block, and a gateway may hide a rejection. Sending turn two without its
      // cut, which should fail, shows whether this check could have failed.
      return (await findLoss({}))
        ? pass('A thought survived the same cut on turn two, and was lost without it.')
        : pass('A thought was accepted on turn two, but also without its cut, so this account may not check thoughts.')
    },
  }
}
