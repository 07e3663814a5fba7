// Small projects that build a prompt, each in another way. `«` marks the line that writes the change, and `§` the value.

const INTRO = 'You are the help desk of a bicycle shop.'
const RULES = 'Answer briefly, and never promise a refund.'
const TIMED = `${INTRO}\nThe current time is §.\n${RULES}`
const BARE = `${INTRO}\n§\n${RULES}`
const lines = (...all: string[]) => all.join('\n')
/** Lets a template literal's placeholder be written in a plain string. */
const slot = (expression: string) => `\${${expression}}`
const NOW = slot('now')

const NUMBERED = lines(
  ...Array.from({ length: 300 }, (_, at) => `Rule ${at}: answer briefly, and cite section ${at} of the manual.`),
)

export type Project = [prompt: string, files: Record<string, string>]

export const TEMPLATE = lines(`export const desk = (now) => \`${INTRO}`, `The current time is ${NOW}.«`, `${RULES}\``)
const UNMARKED = TEMPLATE.replace('«', '')
const RENDERED = TIMED.replace('§', '2026-03-02 09:14:31')

// biome-ignore format: one project a row
export const FOUND: Record<string, Project> = {
  'TypeScript: a template literal': [TIMED, { 'src/desk.ts': TEMPLATE }],
  'Markdown: hundreds of similar lines follow': [`The current time is §.\n${NUMBERED}`, { 'a.md': `The current time is {{now}}.«\n${NUMBERED}` }],
  'TypeScript: CRLF and a byte-order mark': [TIMED, { 'src/desk.ts': `\uFEFF${TEMPLATE.replaceAll('\n', '\r\n')}` }],
  'TypeScript: a nested expression': [TIMED, { 'a.ts': lines(`const a = \`${INTRO}`, `The current time is ${slot("new Date().toLocaleString('en-GB', { timeZone: 'UTC' })")}.«`, `${RULES}\``) }],
  'TypeScript: concatenation': [TIMED, { 'a.ts': lines('const system =', `  '${INTRO}\\n' +`, "  'The current time is ' + new Date().toISOString() + '.\\n' +«", `  '${RULES}'`) }],
  'TypeScript: +=': [TIMED, { 'a.ts': lines(`let system = '${INTRO}\\n'`, `system += \`The current time is ${NOW}.\\n\`«`, `system += '${RULES}'`) }],
  'TypeScript: a joined list': [TIMED, { 'a.ts': lines('const system = [', `  '${INTRO}',`, `  \`The current time is ${NOW}.\`,«`, `  '${RULES}',`, "].join('\\n')") }],
  'TypeScript: inline in a request': [TIMED, { 'a.ts': lines('await client.create({', `  messages: [{ role: 'system', content: \`${INTRO}\\nThe current time is ${NOW}.\\n${RULES}\` }],«`, '})') }],
  'TypeScript: escapes': [`It's the "café" desk.\n\tÖffnungszeit's end: §\n${RULES}`, { 'a.ts': lines("const system = 'It\\'s the \"caf\\u00e9\" desk.\\n' +", "  '\\t\\xd6ffnungszeit\\'s end: ' + now +«", `  '\\n${RULES}'`) }],
  'TypeScript: the rest is in a file': [TIMED, { 'intro.md': INTRO, 'rules.md': RULES, 'a.ts': lines('// The prompt', `const system = \`${slot('intro')}\\nThe current time is ${NOW}.\\n${slot('rules')}\`«`) }],
  'TypeScript: a helper writes the line': [TIMED, { 'a.ts': lines(`const a = \`${INTRO}`, slot('clock()'), `${RULES}\``), 'clock.ts': lines('export function clock() {', `  return \`The current time is ${NOW}.\`«`, '}') }],
  'TypeScript: one word, first in the prompt': [`Request §.\n\n${RULES}`, { 'a.ts': lines(`log.info(\`Request ${NOW}.\`)`, `const system = \`Request ${NOW}.\\n\\n${slot('rules')}\`«`) }],
  'TypeScript: the value opens the line': [`${INTRO}\n§ is the time at the shop.\n${RULES}`, { 'a.ts': lines(`const a = \`${INTRO}`, `${NOW} is the time at the shop.«`, `${RULES}\``) }],
  'TypeScript: the value continues a word': [`${INTRO}\nBuild v§\n${RULES}`, { 'a.ts': lines(`const a = \`${INTRO}`, `Build v${NOW}«`, `${RULES}\``) }],
  'TypeScript: all placeholder': [BARE, { 'a.ts': lines(`const a = \`${INTRO}`, `${NOW}«`, `${RULES}\``) }],
  'TypeScript: all placeholder, in a list': [BARE, { 'a.ts': lines('const a = [', `  '${INTRO}',`, '  new Date().toISOString(),«', `  '${RULES}',`, ']') }],
  'TypeScript: all placeholder, pushed': [BARE, { 'a.ts': lines(`parts.push('${INTRO}')`, 'parts.push(now)«', `parts.push('${RULES}')`) }],
  'TypeScript: all placeholder, first in the prompt': [`§\n\n${RULES}`, { 'a.ts': lines('// The prompt', `const a = \`${NOW}«`, '', `${RULES}\``) }],
  'TypeScript: the second of three placeholders': [`${INTRO}\nLeeds\n§\nmetric\n${RULES}`, { 'a.ts': lines(`const a = \`${INTRO}`, slot('town'), `${NOW}«`, slot('units'), `${RULES}\``) }],
  'Python: an f-string under dedent': [TIMED, { 'desk.py': lines('def build(now):', '    return dedent(f"""\\', `        ${INTRO}`, "        The current time is {now:%Y-%m-%d %H:%M:%S}.«", `        ${RULES}""")`) }],
  'Python: adjacent strings': [TIMED, { 'desk.py': lines('SYSTEM = (', `    "${INTRO}\\n"`, `    f"The current time is {datetime.now().strftime('%F %T')}.\\n"«`, `    "${RULES}"`, ')') }],
  'Python: one line over several': [`${INTRO} You serve Ada, and the current time is §. ${RULES}`, { 'desk.py': lines('SYSTEM = (', `    f"${INTRO} You serve {name}, "`, '    f"and the current time is {now}. "«', `    "${RULES}"`, ')') }],
  'Python: all placeholder, among adjacent strings': [BARE, { 'desk.py': lines('SYSTEM = (', `    f"${INTRO}\\n"`, '    f"{now}\\n"«', `    f"${RULES}"`, ')') }],
  'Python: format': [TIMED, { 'desk.py': lines(`SYSTEM = """${INTRO}`, 'The current time is {}.«', `${RULES}"""`, 'system = SYSTEM.format(now)') }],
  'Python: %': [TIMED, { 'desk.py': lines(`system = """${INTRO}`, 'The current time is %(now)s.«', `${RULES}""" % values`) }],
  'Python: Template': [TIMED, { 'desk.py': lines(`system = Template("""${INTRO}`, 'The current time is $now.«', `${RULES}""")`) }],
  'Python: a joined list': [BARE, { 'desk.py': lines('system = "\\n".join([', `    "${INTRO}",`, '    str(datetime.now()),«', `    "${RULES}",`, '])') }],
  'Python: a heading': [`${INTRO}\n# Time: §\n${RULES}`, { 'desk.py': lines(`system = f"""${INTRO}`, '# Time: {now}«', `${RULES}"""`) }],
  'Python: Japanese': ['あなたは自転車店の案内係です。\n現在の時刻は§です。\n短く答えてください。', { 'desk.py': lines('system = f"""あなたは自転車店の案内係です。', '現在の時刻は{now}です。«', '短く答えてください。"""') }],
  'Go: Sprintf': [TIMED, { 'desk.go': lines('func system() string {', `\treturn fmt.Sprintf("${INTRO}\\nThe current time is %s.\\n${RULES}",«`, '\t\ttime.Now())', '}') }],
  'Go: a raw string': [BARE, { 'desk.go': lines(`const system = \`${INTRO}`, '%[1]v«', `${RULES}\``) }],
  'Go: a builder': [TIMED, { 'desk.go': lines(`\tb.WriteString("${INTRO}\\n")`, '\tb.WriteString("The current time is ")«', '\tb.WriteString(time.Now().Format(time.DateTime))', `\tb.WriteString(".\\n${RULES}")`) }],
  'Go: all placeholder, concatenated': [BARE, { 'desk.go': lines(`\tsystem := "${INTRO}\\n" +`, '\t\ttime.Now().String() + "\\n" +«', `\t\t"${RULES}"`) }],
  'Go: a template, beside another that has the line too': [TIMED, { 'desk.tpl': lines(INTRO, 'The current time is {{.Now}}.«', RULES), 'title.tpl': lines('Write a title.', 'The current time is {{.Now}}.', 'Use six words.') }],
  'Markdown': [`# Desk\n\n${INTRO}\n\n- **Time:** \`§\`\n- ${RULES}`, { 'prompts/desk.md': lines('# Desk', '', INTRO, '', '- **Time:** `{{now}}`«', `- ${RULES}`) }],
  'YAML: a literal block': [TIMED, { 'prompts.yaml': lines('desk:', '  system: |', `    ${INTRO}`, '    The current time is {now}.«', `    ${RULES}`) }],
  'YAML: a folded block': [TIMED.replaceAll('\n', ' '), { 'prompts.yaml': lines('system: >', `  ${INTRO} The current`, '  time is {{ now }}. Answer briefly,«', '  and never promise a refund.') }],
  'JSON': [TIMED, { 'prompts.json': lines('{', `  "system": ${JSON.stringify(TIMED.replace('§', '{now}'))}«`, '}') }],
  'Jinja: filters and branches': [TIMED, { 'desk.j2': lines(INTRO, '{% if vip %}Be warm.{% endif %}', 'The current time is {{ now | date("%F %T") }}.«', RULES) }],
  'Jinja: all placeholder, in a branch': [BARE, { 'desk.j2': lines(INTRO, '{# for opening hours #}', '{% if now %}', '{{ now }}«', '{% endif %}', RULES) }],
  'Jinja: all placeholder, inside a tag that has another': [`${INTRO}\n<file path="a b">\n§\n</file>\n${RULES}`, { 'desk.j2': lines(INTRO, '<file path="{{ path }}">', '{{ body }}«', '</file>', RULES) }],
  'a similar line has only the words after the value': [`${INTRO} Name at most § models of bicycle. ${RULES}`, { 'desk.md': lines(`${INTRO} Name at most {n} models of bicycle. ${RULES}«`, '', 'We sell {n} models of bicycle.') }],
  'a helper writes the end of the line': [`${INTRO}\nContext: the shop clock says §\n${RULES}`, { 'desk.md': lines(INTRO, 'Context: {context}', RULES), 'clock.py': 'context = f"the shop clock says {now}"«' }],
  'among copies': [TIMED, {
    'src/desk.ts': TEMPLATE, 'test/desk.ts': UNMARKED, 'src/desk.test.ts': UNMARKED, 'docs/prompt.md': UNMARKED, 'README.md': UNMARKED,
    'dist/desk.js': UNMARKED, 'node_modules/desk/index.js': UNMARKED, '.cache/desk.ts': UNMARKED, 'env/pyvenv.cfg': 'home', 'env/desk.py': UNMARKED,
    'calls.jsonl': JSON.stringify(UNMARKED), 'request.json': JSON.stringify({ system: RENDERED }), 'notes.txt': RENDERED,
    'src/old.ts': UNMARKED.replace(/^/gm, '// '), 'src/clock.ts': `console.log(\`The current time is ${NOW}.\`)`,
    'desk.bin': `\0\0\0${UNMARKED}`, 'huge.ts': UNMARKED + '\n'.repeat(1_000_000),
  }],
  'among ignored copies': [TIMED, {
    '.gitignore': 'generated/\r\n*.gen.ts\r\n', 'generated/desk.ts': UNMARKED, 'a.gen.ts': UNMARKED,
    'src/.gitignore': '/local.ts\n!desk.gen.ts', 'src/local.ts': UNMARKED, 'src/desk.gen.ts': TEMPLATE,
  }],
  'far down a long file': [TIMED, { 'a.ts': `${'const is = "the time"\n'.repeat(5000)}${TEMPLATE}` }],
}

// biome-ignore format: one project a row
export const UNCLEAR: Record<string, Project> = {
  'two files are alike': [TIMED, { 'a.ts': UNMARKED, 'b.ts': UNMARKED }],
  'two files of similar lines are alike': [`The current time is §.\n${NUMBERED}`, Object.fromEntries(['a.md', 'b.md'].map((name) => [name, `The current time is {{now}}.\n${NUMBERED}`]))],
  'one file has it twice': [TIMED, { 'a.ts': `${UNMARKED}\n${UNMARKED}` }],
  'only a test has it': [TIMED, { 'desk_test.go': UNMARKED }],
  'only build output has it': [TIMED, { 'dist/desk.js': UNMARKED }],
  'only a saved prompt has it': [TIMED, { 'prompt.txt': RENDERED, 'request.json': JSON.stringify({ system: RENDERED }) }],
  'only a saved list has it': [BARE, { 'a.py': lines('a = [', `  "${INTRO}",`, '  "2026-03-02 09:14:31",', `  "${RULES}",`, ']') }],
  'only a log message has the words': [TIMED, { 'a.py': 'logger.info(f"The current time is {now}.")' }],
  'only a comment has the words': [TIMED, { 'a.py': '# system = f"The current time is {now}."' }],
  'only another prompt has the line': [TIMED, { 'a.py': lines('a = f"""Write a title.', 'The current time is {now}.', 'Use six words."""') }],
  'only a longer sentence has the words': [TIMED, { 'a.py': 'label = f"The current time is {now} in your zone"' }],
  'one common word is all that matches': [`${INTRO}\nDate: §\n${RULES}`, { 'mail.py': 'header = f"Date: {now}"' }],
  'an example matches better': [TIMED, { 'examples/desk.ts': UNMARKED, 'a.py': 'label = f"The current time is {now}."' }],
  'the neighbours are separate constants': [BARE, { 'a.py': lines(`INTRO = "${INTRO}"`, 'TITLE = f"{shop}"', `RULES = "${RULES}"`) }],
  'the neighbours are separate keys': [BARE, { 'a.ts': lines('const a = {', `  intro: '${INTRO}',`, '  limit,', `  rules: '${RULES}',`, '}') }],
  'either of two placeholders could be it': [BARE, { 'a.ts': lines(`const a = \`${INTRO}`, slot('extra'), NOW, `${RULES}\``) }],
  'the best place has a slot that is not understood': [TIMED, { 'a.md': lines(INTRO, 'The current time is <b id={id}></b>.', RULES), 'b.py': 'label = f"The current time is {now}."' }],
  'a later sentence of the line is from elsewhere': [`${INTRO} You serve Ada. Now: §`, { 'a.py': `a = f"${INTRO} You serve {name}. "` }],
}
