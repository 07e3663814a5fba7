import { asObject, isObject, type Json } from '../../core/util/json'
import { CHARS_PER_TOKEN, hashValue } from '../simulator'
import type { Note } from './notes'
import { dropNotices, fillOmissions, findOmission, hasMaskedWords, isPlaceholder, type Omission } from './omissions'
import { incomplete } from './sizing'

const PROMPT_FIELD = /^(messages|system|input|instructions|contents|config|systemInstruction|tools|toolConfig|body)$/
const TEXT_FIELD = /^(text|content|output|arguments|parts)$/
/** The simulator gives each image or file one size, so it needs none of their bytes. */
const MEDIA_FIELD = /^(source|image_url|input_audio|file_data|inlineData|bytes)$/
/** Five million tokens, which is more than any model takes. */
const MAX_RESTORED_CHARS = 20_000_000
/** If the logged usage is within this multiple of the text's estimate, nothing is missing from the text. */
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
  const omissions = new Map<string, Omission & Place>()
  let chars = 0
  mapTexts(request, TOP, (text, place) => {
    chars += text.length
    // Outside a text field, as in a schema's enum, a word such as "redacted" is an ordinary value.
    if (isPlaceholder(text) && !TEXT_FIELD.test(place.field) && !PROMPT_FIELD.test(place.field)) return text
    const omission = findOmission(text)
    if (omission) omissions.set(text, { ...omission, ...place })
    if (hasMaskedWords(text) || isPlaceholder(text)) notes.add('MASKED_PROMPT')
    return text
  })
  return { omissions, chars }
}

/** The filler is the kept text and its hash, so equal texts stay equal and different ones stay different. */
const restoreText = (text: string) =>
  fillOmissions(text, ` ${hashValue(text).toString(36)} ${dropNotices(text).replace(/\s/g, ' ')}`)

/**
 * Gives a prompt its length back where the logger says how much it cut, and throws a `Skip` where it does not.
 * Applications shorten texts too, above all tools' results, so the logged usage decides whether the logger cut a text.
 */
export function restorePrompt(request: Json, promptTokens: number | undefined, notes: Set<Note>): Json {
  const { omissions, chars } = surveyTexts(request, notes)
  const loggedChars = promptTokens && promptTokens * CHARS_PER_TOKEN
  const statedChars = [...omissions.values()].reduce((sum, omission) => sum + (omission.chars ?? 0), 0)

  function wasCutByLogger(omission: Omission & Place): boolean {
    if (omission.isByLogger) return true
    if (!loggedChars) return !omission.inResult
    if (omission.chars === undefined) return !omission.inResult && loggedChars > WHOLE_RATIO * chars
    return loggedChars > Math.max(WHOLE_RATIO * chars, chars + statedChars / 2)
  }

  const cut = new Map([...omissions].filter(([, omission]) => wasCutByLogger(omission)))
  if (!loggedChars && cut.size < omissions.size) notes.add('SHORTENED_RESULT')
  if (cut.size === 0) return request
  if ([...cut.keys()].some(isPlaceholder)) throw incomplete('a placeholder stands for a text')
  if ([...cut.values()].some((omission) => omission.chars === undefined)) {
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
