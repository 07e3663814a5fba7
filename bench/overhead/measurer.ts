import { fork } from 'node:child_process'
import type { Jobs } from './jobs'

/** A process that measures one build, so that no other build shares its heap or its compiled code. */
export class Measurer {
  private readonly child = fork(new URL('jobs.ts', import.meta.url), { serialization: 'advanced' })

  run<Name extends keyof Jobs>(name: Name, ...args: Parameters<Jobs[Name]>): Promise<Awaited<ReturnType<Jobs[Name]>>> {
    return new Promise((resolve, reject) => {
      const fail = () => reject(new Error('The measuring process ended without a result.'))
      this.child.once('exit', fail).once('message', (result) => {
        this.child.off('exit', fail)
        resolve(result as Awaited<ReturnType<Jobs[Name]>>)
      })
      this.child.send([name, args])
    })
  }

  end(): void {
    if (this.child.connected) this.child.disconnect()
  }
}

export async function inNewProcess<T>(work: (measurer: Measurer) => Promise<T>): Promise<T> {
  const measurer = new Measurer()
  try {
    return await work(measurer)
  } finally {
    measurer.end()
  }
}
