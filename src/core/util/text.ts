/** Control characters, line separators, and marks that reverse the direction of text. */
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu

/** Escapes the characters that a terminal would act on. Escaped JSON still parses to the same value. */
export const printable = (text: string) =>
  text.replace(UNSAFE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`)

/**
 * In V8 a substring is a view that keeps its whole parent alive, so an excerpt of a large document would hold the
 * document. Joining forces a copy.
 */
export const copyText = (text: string) => ` ${text}`.slice(1)
