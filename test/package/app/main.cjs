const { Garner } = require('garner-llm')

require('./job.cjs')({ Garner })
