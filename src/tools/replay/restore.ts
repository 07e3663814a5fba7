import { asObject, isObject, type Json } from '../../core/util/json'
import { CHARS_PER_TOKEN, hashValue } from '../simulator'
import type { Note } from './notes'
import { dropMarks, fillOmissions, findOmission, hasMaskedWords, isPlaceholder, type Omission } from './omissions'
import { incomplete } from './sizing'

const PROMPT_FIELD = /^(messages|system|input|instructions|contents|config|systemInstruction|tools|toolConfig|body)$/
const TEXT_FIELD = /^(text|content|output|arguments|parts)$/
/** The simulator gives each image or file one size, so it needs none of their bytes. */
const MEDIA_FIELD = /^(source|image_url|input_audio|file_data|inlineData|bytes)$/
/** Five million tokens, which is more than any model takes. */
const MAX_RESTORED_CHARS = 20_000_000
/** Usage this close to the text's own estimate leaves no room for a missing part. */
const WHOLE_RATIO = 1.1

interface Place {
  field: string
  inResult: boolean
}

const isResult = ({ role, type, toolResult, functionResponse }: Json) =>
  role === 'tool' || /tool_result|call_output/.test(String(type)) || (toolResult ?? functionResponse) !== undefined

function mapTexts(value: unknown, place: Place, change: (text: string, place: Place) => string): unknown {
  if (typeof value === 'string') return change(value, place)
  if (Array.isArray(value)) return value.map((item) => mapTexts(item, place, change))
  if (!isObject(value)) return value
  const inResult = place.inResult || isResult(value)
  const mapField = (field: string, inner: unknown) => {
    const isLeftAlone = place.field === '' ? !PROMPT_FIELD.test(field) : MEDIA_FIELD.test(field)
    return isLeftAlone ? inner : mapTexts(inner, { field, inResult }, change)
  }
  return Object.fromEntries(Object.entries(value).map(([field, inner]) => [field, mapField(field, inner)]))
}

const TOP: Place = { field: '', inResult: false }

function surveyTexts(request: Json, notes: Set<Note>) {
  const marked = new Map<string, Omission & Place>()
  let chars = 0
  mapTexts(request, TOP, (text, place) => {
    chars += text.length
    // Elsewhere, as among a schema's values, such a word stands for itself.
    if (isPlaceholder(text) && !TEXT_FIELD.test(place.field) && !PROMPT_FIELD.test(place.field)) return text
    const omission = findOmission(text)
    if (omission) marked.set(text, { ...omission, ...place })
    if (hasMaskedWords(text) || isPlaceholder(text)) notes.add('MASKED_PROMPT')
    return text
  })
  return { marked, chars }
}

/** The same cut text always gets the same filler, as dense as the text that was kept. Any other text gets another. */
const restoreText = (text: string) =>
  fillOmissions(text, ` ${hashValue(text).toString(36)} ${dropMarks(text).replace(/\s/g, ' ')}`)

/**
 * Gives a prompt its length back where the logger says how much it cut, and throws a `Skip` where it does not.
 * Applications shorten texts too, above all tools' results, so the logged usage decides whose mark it is.
 */
export function restorePrompt(request: Json, promptTokens: number | undefined, notes: Set<Note>): Json {
  const { marked, chars } = surveyTexts(request, notes)
  const loggedChars = promptTokens && promptTokens * CHARS_PER_TOKEN
  const statedChars = [...marked.values()].reduce((sum, mark) => sum + (mark.chars ?? 0), 0)

  function isLoggers(mark: Omission & Place): boolean {
    if (mark.isByLogger) return true
    if (!loggedChars) return !mark.inResult
    if (mark.chars === undefined) return !mark.inResult && loggedChars > WHOLE_RATIO * chars
    return loggedChars > Math.max(WHOLE_RATIO * chars, chars + statedChars / 2)
  }

  const cut = new Map([...marked].filter(([, mark]) => isLoggers(mark)))
  if (!loggedChars && cut.size < marked.size) notes.add('SHORTENED_RESULT')
  if (cut.size === 0) return request
  if ([...cut.keys()].some(isPlaceholder)) throw incomplete('a placeholder stands for a text')
  if ([...cut.values()].some((mark) => mark.chars === undefined)) {
    throw incomplete('a text is marked as truncated, and not by how much')
  }
  notes.add('RESTORED_PROMPT')
  let restoredChars = 0
  const restore = (text: string) => {
    restoredChars += cut.get(text)?.chars ?? 0
    if (restoredChars > MAX_RESTORED_CHARS) throw incomplete('more is said to be cut than any model takes')
    return cut.has(text) ? restoreText(text) : text
  }
  return asObject(mapTexts(request, TOP, restore))
}
