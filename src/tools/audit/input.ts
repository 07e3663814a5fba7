import { isObject, tryParseJson } from '../../core/util/json'
import type { UsageSink } from '../replay/input'
import { type Place, Problems, Skip } from '../replay/problems'
import { READERS } from '../replay/readers'
import type { LoadBody } from '../replay/readers/types'
import type { TimeUnit } from '../replay/time'
import { CallStore } from './calls'
import { readPromptless } from './promptless'
import { claudeCode } from './transcripts/claude-code'
import { codex } from './transcripts/codex'
import { pi } from './transcripts/pi'
import type { ReadTranscript, TranscriptFormat } from './transcripts/shared'

/** To add an agent, write its `TranscriptFormat` and list it here. */
const TRANSCRIPTS = [claudeCode, codex, pi]

/** Collects the calls to audit, while replay reads the logs. */
export class AuditInput implements UsageSink {
  readonly problems = new Problems()
  readonly store = new CallStore()
  private readonly roots = new Map<string, string>()

  constructor(private readonly timeUnit: TimeUnit | undefined) {}

  /** Each row is judged by itself, because a pipe may carry files of several formats. */
  openFile() {
    let current: { format: TranscriptFormat; read: ReadTranscript } | undefined
    return (text: string, place: Place): boolean => {
      const row = tryParseJson(text)
      if (!isObject(row)) return false
      const isOwn = (format: TranscriptFormat) => format.recognizes(row)
      const format = current && isOwn(current.format) ? current.format : TRANSCRIPTS.find(isOwn)
      if (!format && (!('type' in row) || READERS.some((each) => each.recognizes(row)))) return false
      if (format && format !== current?.format) current = { format, read: format.open(this.roots) }
      if (!current) return false
      try {
        const call = current.read(row)
        if (call) this.store.add(call, place)
      } catch (error) {
        this.problems.skip(place, error instanceof RangeError ? new Skip('it is nested too deeply') : error)
      }
      return true
    }
  }

  readBare(text: string, loadBody: LoadBody, undatedMs: number) {
    return readPromptless(text, { loadBody, undatedMs, timeUnit: this.timeUnit })
  }

  add(usage: string, place: Place): void {
    this.store.add(JSON.parse(usage), place)
  }
}
