import { redact } from '../../sdk/sync/remote/redact'
import type { Target } from './target'

/** Hosts quote a key in part, or break it up. Shorter pieces than this also occur in ordinary words. */
const PIECE_CHARS = 6
/** A shorter part of a URL's path, such as `anthropic` or `completions`, is a name and not a token. */
const SHORTEST_PATH_TOKEN = 12
/** More than a message needs, and little enough to search quickly. */
const MAX_CHARS = 4000

function listPieces(secret: string): string[] {
  const count = Math.max(1, secret.length - PIECE_CHARS + 1)
  return Array.from({ length: count }, (_, at) => secret.slice(at, at + PIECE_CHARS).toLowerCase())
}

/** Makes a host's words fit to show: one short line, with no word that holds any part of a credential. */
export function maskSecrets(text: string, { key, url }: Target): string {
  const pathTokens = url.pathname.split('/').filter((part) => part.length >= SHORTEST_PATH_TOKEN)
  const pieces = [key, encodeURIComponent(key), btoa(key), ...pathTokens].flatMap(listPieces)
  // OpenAI shows a key's first and last characters around a row of stars.
  const isSecret = (word: string) => word.includes('***') || pieces.some((piece) => word.toLowerCase().includes(piece))
  const words = text.slice(0, MAX_CHARS).trim().split(/\s+/)
  return redact(words.map((word) => (isSecret(word) ? '[key]' : word)).join(' '), key)
}
