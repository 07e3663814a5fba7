// The flags that several commands share.

import { type Command, InvalidArgumentError, Option } from 'commander'
import { loadConfig } from '../config'

export const wholeNumber = (least: number, most: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
  throw new InvalidArgumentError(`Expected a whole number from ${least} to ${most}.`)
}

export const fileOption = () =>
  new Option('--db <file>', "the local file (default: the SDK's, or GARNER_BUFFER_PATH)").conflicts('url')

export const configOption = () =>
  new Option('--config <file>', "Garner's options (default: GARNER_CONFIG, or garner.config.json)")

/** `run`, `proxy` and the preload store calls where the config file says, so that is where to look for them. */
function applyConfig(command: Command): void {
  const { db, url, key, config } = command.opts()
  if (db !== undefined || url !== undefined) return
  const { bufferPath, baseUrl, apiKey, allowInsecureHttp } = loadConfig(config)
  if (bufferPath !== ':memory:') command.setOptionValue('bufferPath', bufferPath)
  if (!baseUrl && !process.env.GARNER_BASE_URL?.trim()) return
  command.setOptionValue('url', baseUrl).setOptionValue('key', key ?? (apiKey || undefined))
  if (allowInsecureHttp) command.setOptionValue('allowInsecureHttp', true)
}

export const withFileOptions = (command: Command): Command =>
  command.addOption(fileOption()).addOption(configOption()).hook('preAction', applyConfig)

export const withSourceOptions = (command: Command): Command =>
  withFileOptions(command)
    .option('--url <url>', 'a server, in place of the local file (default: GARNER_BASE_URL)')
    .option('--key <key>', "the server's API key (default: GARNER_API_KEY)")
    .option('--allow-insecure-http', 'allow plain HTTP beyond this machine')

/** Flags for the SDK options that let Garner edit more of a request. */
export const withEditOptions = (command: Command) =>
  command
    .option('--reorder-system', 'system blocks may change places')
    .addOption(new Option('--caller-markers <mode>', "the request's own markers").choices(['keep', 'replace']))

export const serverDbOption = () =>
  new Option('--db <path-or-url>', "the server's SQLite file or postgres:// URL")
    .env('GARNER_DB')
    .default('garner-server.db')
