import type { TelemetrySummary } from '../../../../core/protocol/management'
import { LOCAL_FILE } from '../api'
import { button, type Child, h, note } from '../dom'
import { formatDay } from '../format'

const panel = (title: string, ...children: Child[]) =>
  h('section', { class: 'card panel' }, h('h2', {}, title), ...children)

const code = (text: string) => h('code', {}, text)

const example = (options: string) => `import { Garner } from 'garner-llm'

const garner = new Garner(${options})
const { response } = await garner.call(params, (p) =>
  anthropic.messages.create(p),
)`

export function drawEmptyState({ since }: TelemetrySummary, hasOlderCalls: boolean): HTMLElement {
  if (hasOlderCalls) {
    const advice = 'Garner has seen earlier ones, which a longer period may show.'
    return panel(`No calls since ${formatDay(since)}`, h('p', {}, advice))
  }
  return panel(
    'No calls to show yet',
    h('p', {}, 'Wrap a call to your vendor, run your application, and refresh this page.'),
    h('pre', {}, code(example(LOCAL_FILE ? '' : '{ baseUrl, apiKey }'))),
    LOCAL_FILE
      ? note(
          'Already doing that? This page reads ',
          code(LOCAL_FILE),
          ', and each application has a file of its own. Run ',
          code('garner dashboard'),
          " in the application's folder, or name the file with ",
          code('--db'),
          '.',
        )
      : note("Already doing that? Check that the application's key is of the same account as this one."),
    note(
      'To see what Garner would save before you change any code, run ',
      code('garner replay'),
      ' on a log of your calls.',
    ),
  )
}

export const drawErrorState = ({ message }: Error, retry: () => void) =>
  panel('The figures could not be loaded', h('p', { role: 'alert' }, `${message}.`), button('Try again', retry))

export function drawKeyForm(refusal: string | undefined, onKey: (key: string) => void): HTMLElement {
  // The field has no name, so that no submission could ever put it in a URL.
  const input = h('input', { id: 'key', type: 'password', autocomplete: 'off', required: '' })
  const form = h('form', {}, h('label', { for: input.id }, 'API key'), input, h('button', { class: 'primary' }, 'Open'))
  form.addEventListener('submit', (event) => {
    event.preventDefault()
    onKey(input.value.trim())
  })
  return panel(
    'Enter an API key',
    h('p', {}, 'It needs the scope ', code('telemetry:read'), '. It is kept in this tab until you close it.'),
    form,
    refusal && h('p', { class: 'loss', role: 'alert' }, `${refusal}.`),
    note("To make one, run this with the server's ", code('--db'), ':'),
    h('pre', {}, code('garner keys create dashboard --scopes telemetry:read,manifest:read')),
  )
}
