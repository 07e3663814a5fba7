// Needs GEMINI_API_KEY. Run it with: npx tsx examples/gemini.ts
import { GoogleGenAI } from '@google/genai'
import { Garner } from 'garner-llm'
import { handbook, questions } from './support/handbook'

const ai = new GoogleGenAI({})
// Garner makes an explicit cache once enough calls have missed the free, implicit one. Three calls are too few.
const g = new Garner({ geminiCaches: ai.caches })

for (const question of questions) {
  const { response } = await g.call(
    { model: 'gemini-3.8-flash', contents: question, config: { systemInstruction: handbook } },
    (p) => ai.models.generateContent(p),
  )
  console.log(question)
  console.log(response.text)
  console.log(`(${response.usageMetadata?.cachedContentTokenCount ?? 0} tokens read from the cache)\n`)
}

await g.close()
