import { Garner } from 'garner-llm'
import job from './job.cjs'

job({ Garner })
