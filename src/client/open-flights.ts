import { addExitWrite, removeExitWrite } from '../telemetry/exit-hook'
import { later } from '../telemetry/waiting'

const SWEEP_MS = 60_000
const IDLE_SWEEPS = 10
/** Each holds its prompt in memory. */
const MAX_OPEN = 2000

export interface OpenFlight {
  /** Sweeps since it last made progress. */
  idleSweeps: number
  /** Reading that Garner does itself. */
  sideReading: Promise<void> | undefined
  ended(): void
}

/** Calls whose answer is still streaming. A stream that the caller abandons never says so, but was billed all the same. */
export class OpenFlights {
  private readonly open = new Set<OpenFlight>()
  private timer: NodeJS.Timeout | undefined

  add(flight: OpenFlight): void {
    this.open.add(flight)
    if (this.open.size > MAX_OPEN) this.open.values().next().value?.ended()
    addExitWrite(this.endAll)
    this.timer ??= later(SWEEP_MS, this.sweep)
  }

  delete(flight: OpenFlight): void {
    if (!this.open.delete(flight) || this.open.size > 0) return
    removeExitWrite(this.endAll)
    clearTimeout(this.timer)
    this.timer = undefined
  }

  /** The answers that Garner is still reading itself. A flush waits for these, and leaves the caller's streams open. */
  get sideReadings(): Promise<void>[] {
    return [...this.open].flatMap(({ sideReading }) => sideReading ?? [])
  }

  readonly endAll = (): void => {
    for (const flight of this.open) flight.ended()
  }

  private readonly sweep = (): void => {
    for (const flight of this.open) if (++flight.idleSweeps >= IDLE_SWEEPS) flight.ended()
    this.timer = this.open.size > 0 ? later(SWEEP_MS, this.sweep) : undefined
  }
}
