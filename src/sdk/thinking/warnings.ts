/** What Garner says when a thought may have been lost to one of its rewrites. Each message names the cure. */

const SHARE_THE_RECORD =
  "Give all workers one bufferPath, or send each conversation to one worker, or go back to rewrite: 'safe'."

export const describeDroppedThought = (model: string) =>
  `${model} dropped a thought whose conversation is not on record here, so rewrites stop at that call site for a week. ${SHARE_THE_RECORD}`

export const describeRefusedThought = (model: string) =>
  `${model} refused a thought whose conversation is not on record here. Either its earlier turns were edited, or Garner rewrote them elsewhere, under rewrite: 'always' or singleTurn. In that case: ${SHARE_THE_RECORD} A refused conversation can go on without its thinking blocks.`

export const UNKEPT_FORM =
  "Garner is off or observing, so a conversation that it rewrote under rewrite: 'always' has its thoughts refused or dropped. Run Garner with rewrite: 'safe' until garner doctor says that no conversation needs it."
