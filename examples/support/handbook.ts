const zones = Array.from({ length: 180 }, (_, index) => {
  const zone = index + 1
  return `Zone ${zone}: a parcel arrives in ${2 + (zone % 7)} working days and costs $${4 + zone}. Returns are free for ${14 + zone} days after delivery.`
})

/** A system prompt that is long enough to cache: vendors ignore short ones. */
export const handbook = ['Answer questions about shipping in one sentence, from these terms.', ...zones].join('\n')

export const questions = [
  'How long does a parcel take to zone 12?',
  'What does shipping to zone 40 cost?',
  'Can I return an order from zone 3 after three weeks?',
]
