// The flags that several commands share.

import { type Command, InvalidArgumentError, Option } from 'commander'

export const wholeNumber = (least: number, most: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
  throw new InvalidArgumentError(`Expected a whole number from ${least} to ${most}.`)
}

export const fileOption = () =>
  new Option('--db <file>', "the local file (default: the SDK's, or GARNER_BUFFER_PATH)").conflicts('url')

export const configOption = () =>
  new Option('--config <file>', "Garner's options (default: GARNER_CONFIG, or garner.config.json)")

export const withSourceOptions = (command: Command): Command =>
  command
    .addOption(fileOption())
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
