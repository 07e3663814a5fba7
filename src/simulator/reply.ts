import type { Reply } from './types'

export const replyText = ({ text, toolCall }: Reply) => text ?? (toolCall ? '' : 'OK.')

export const toolArguments = ({ toolCall }: Reply) => (toolCall ? JSON.stringify(toolCall.input ?? {}) : '')

export const replyId = ({ id }: Reply) => id ?? 'simulated'
