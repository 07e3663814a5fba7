// `node --import garner-llm/register`, or `--require`. It must not use top-level await, which `--require` can't load.

import { shareAcrossCopies } from './core/util/across-copies'
import { preload } from './tools/preload'

// NODE_OPTIONS and the command line may each name this entry, and in different builds.
shareAcrossCopies('preloaded', preload)
