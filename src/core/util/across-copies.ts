/**
 * One value for all copies of Garner in a thread, since a program may load both the ES module and the CommonJS build.
 * Copies of other releases may share it too, so a value whose shape changes needs a new name.
 */
export function shareAcrossCopies<T>(name: string, create: () => T): T {
  const key = Symbol.for(`garner-llm.${name}`)
  if (!(key in globalThis)) Object.defineProperty(globalThis, key, { value: create() })
  return Reflect.get(globalThis, key)
}
