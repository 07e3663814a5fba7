import { text, user } from '../../tools/simulator/support'
import { history } from '../optimizer/learning/support'
import { paragraphs, prose, question } from './support'

export const RULES = paragraphs(12, 'rules')
const ONE_PARAGRAPH = prose(3000, 'rules')
const REPETITIVE = 'Be kind and be brief. '.repeat(550)
const REPETITIVE_PARAGRAPHS = 'Be kind, be brief, and cite the handbook.\n\n'.repeat(280)
export const [BEFORE, AFTER] = [paragraphs(2, 'before'), paragraphs(10, 'after')]

const inSystem = (place, write) => ({
  place,
  make: (stamp, call) => ({ system: write(stamp), messages: [question(call)] }),
})

/** How people put a stamp ahead of stable text, and the place that should be named. */
export const WAYS = {
  'first, before a blank line': inSystem('system block 1, paragraph 1', (stamp) => `${stamp}\n\n${RULES}`),
  'first, before a newline': inSystem('system block 1, paragraph 1', (stamp) => `${stamp}\n${RULES}`),
  'first, in one long paragraph': inSystem('system block 1, paragraph 1', (stamp) => `${stamp} ${ONE_PARAGRAPH}`),
  'first, in repetitive text': inSystem('system block 1, paragraph 1', (stamp) => `${stamp} ${REPETITIVE}`),
  'first, before repetitive paragraphs': inSystem(
    'system block 1, paragraph 1',
    (stamp) => `${stamp}\n${REPETITIVE_PARAGRAPHS}`,
  ),
  'first, in a long paragraph of three': inSystem(
    'system block 1, paragraph 1',
    (stamp) => `${stamp}\n${paragraphs(3, 'rules', 1000)}`,
  ),
  'first, in a short prompt': inSystem('system block 1, paragraph 1', (stamp) => `${stamp}\n${prose(1150, 'rules')}`),
  'in the middle': inSystem('system block 1, paragraph 3', (stamp) => `${BEFORE}\n\n${stamp}\n\n${AFTER}`),
  'in the middle of one paragraph': inSystem(
    'system block 1, paragraph 1',
    (stamp) => `${prose(700, 'before')}\n${stamp}\n${ONE_PARAGRAPH}`,
  ),
  'last, ahead of history': {
    place: 'system block 1, paragraph 3',
    make: (stamp, call) => ({ system: `${BEFORE}\n\n${stamp}`, messages: history('chat', call, { opening: 1000 }) }),
  },
  'last in a long prompt, ahead of history': {
    place: 'system block 1, paragraph 13',
    make: (stamp, call) => ({ system: `${RULES}\n\n${stamp}`, messages: history('chat', call, { each: 400 }) }),
  },
  'in a first user message': {
    place: 'first message, block 1, paragraph 1',
    make: (stamp, call) => ({ messages: [user(`${stamp}\n${RULES}\n\n${question(call).content}`)] }),
  },
  'in a first user message of one paragraph': {
    place: 'first message, block 1, paragraph 1',
    make: (stamp, call) => ({ messages: [user([text(`${stamp}\n${ONE_PARAGRAPH}`), text(question(call).content)])] }),
  },
  'in a first user message, ahead of history': {
    place: 'first message, block 1',
    make: (stamp, call) => ({ messages: [user(`${stamp}\n${RULES}`), ...history('chat', call).slice(1)] }),
  },
  "in a tool's description": {
    place: 'tool 1',
    make: (stamp, call) => ({
      tools: [
        ['search', `Searches. ${stamp}`],
        ['fetch', 'Fetches.'],
      ],
      system: RULES,
      messages: [question(call)],
    }),
  },
  'in the first of many tools': {
    place: 'tool 1',
    make: (stamp, call) => ({
      tools: [
        ['search', `Searches. ${stamp}`],
        ...['a', 'b', 'c', 'd', 'e', 'f'].map((name) => [name, prose(500, name)]),
      ],
      system: 'Help.',
      messages: [question(call)],
    }),
  },
}
