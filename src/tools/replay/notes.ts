/** Notes on what replay changed in calls, or could not learn about them. `calls` is a text such as "3 calls". */
export const NOTES = {
  TRANSLATED: (calls: string) =>
    `Claude is logged in Chat format in ${calls}, replayed as the request that a gateway would send to Claude. Garner saves this only where it sees that request, behind the gateway or in its place.`,
  GATEWAY_FIELDS: (calls: string) => `Fields that a gateway or an SDK keeps to itself were left out of ${calls}.`,
  RESTORED_PROMPT: (calls: string) =>
    `The logger cut text out of the prompt of ${calls}, and filler of the stated length stands in for it. Texts that agree in their length and in all that was kept count as the same, and others as wholly different, so the saving is rough. Log whole prompts for a firm figure.`,
  MASKED_PROMPT: (calls: string) =>
    `Words are masked in the prompt of ${calls}. If the logger did that, the prompts look more alike than they were, and the saving is overstated.`,
  SHORTENED_RESULT: (calls: string) =>
    `A tool's result says that it was shortened in ${calls}. With no usage to check that by, it is taken to be what the model was sent.`,
  UNSEEN_INPUT: (calls: string) =>
    `The logged usage of ${calls} is far above the text, which has files, thoughts or tools that the vendor runs. The excess is billed as plain input in every row.`,
  STORED_PROMPT: (calls: string) =>
    `The vendor holds a part of the prompt of ${calls}, which Garner sends unchanged. Their logged usage stands in every row.`,
  USAGE_TOO_LOW: (calls: string) =>
    `The logged usage of ${calls} is far below the text, perhaps because it leaves cached tokens out. Their input is estimated from the text.`,
  ESTIMATED_OUTPUT: (calls: string) =>
    `The output of ${calls} is estimated from the answer's text, without thinking or tool calls.`,
}

export type Note = keyof typeof NOTES
