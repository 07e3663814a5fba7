import { type Command, Option } from 'commander'

/** Flags for the SDK options that let Garner edit more of a request. */
export const withEditOptions = (command: Command) =>
  command
    .option('--reorder-system', 'system blocks may change places')
    .addOption(new Option('--caller-markers <mode>', "the request's own markers").choices(['keep', 'replace']))
