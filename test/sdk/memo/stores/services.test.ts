import pg from 'pg'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { createDatabase, findChromium, findPostgres } from '../../../support/services'

const postgresUrl = await findPostgres()

afterEach(() => {
  vi.unstubAllEnvs()
  vi.restoreAllMocks()
})

function withoutChromium(variables = {}) {
  const all = { PATH: '', GARNER_TEST_CHROMIUM: '', GARNER_TEST_REQUIRE_SERVICES: '', ...variables }
  for (const [name, value] of Object.entries(all)) vi.stubEnv(name, value)
  return findChromium()
}

test('a missing service skips, and says so', async () => {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true)
  expect(await withoutChromium()).toBeUndefined()
  expect(write).toHaveBeenCalledWith(expect.stringContaining('SKIPPING the tests that need Chromium'))
})

test.each([{ GARNER_TEST_REQUIRE_SERVICES: '1' }, { GARNER_TEST_CHROMIUM: 'no-such-browser' }])(
  'a missing service fails with %o',
  (variables) => expect(withoutChromium(variables)).rejects.toThrow('Chromium is not available'),
)

describe.skipIf(!postgresUrl)('PostgreSQL', () => {
  test("a test's database is there until it is dropped", async () => {
    const { url, drop } = await createDatabase(postgresUrl)
    const pool = new pg.Pool({ connectionString: url, maxUses: 1 })
    const { rows } = await pool.query('SELECT current_database() AS name').finally(drop)
    expect(rows).toEqual([{ name: expect.stringMatching(/^garner_test_/) }])
    await expect(pool.query('SELECT 1')).rejects.toThrow('does not exist')
    await pool.end()
  })
})
