import type { Answer } from './types'

export const replyText = ({ text, toolCall }: Answer) => text ?? (toolCall ? '' : 'OK.')

export const toolArguments = ({ toolCall }: Answer) => (toolCall ? JSON.stringify(toolCall.input ?? {}) : '')

export const replyId = ({ id }: Answer) => id ?? 'simulated'
