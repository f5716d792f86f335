import { type Arguments, hasOption, type OptionSpec, refuseOperands, usageError } from '../../../lib/os/options.ts';

export const sealOptionSpecs: readonly OptionSpec[] = [
  { name: 'verify', help: 'Check the journal against its seals: status 0 intact, 1 does not match, 2 could not check' },
  {
    name: 'verify-key',
    value: 'KEY',
    help: 'Verify with this key, not the one pinned at login; a cluster may take several',
  },
  { name: 'witness', value: 'FILE', help: 'Verify that the journal extends the one noted in FILE, then update FILE' },
  { name: 'setup-keys', help: 'Print the verification key' },
  { name: 'force', help: 'With --setup-keys: start a new chain of seals, linked from the old' },
  { name: 'interval', value: 'SPAN', help: 'For the new chain: seal new entries within this time (at first 10s)' },
  { name: 'min-retention', value: 'SPAN', help: 'For the new chain: let nothing remove younger entries (at first 0)' },
];

/** The options that ask for each action, and the others that it takes. */
const actions = {
  verify: { own: ['verify', 'verify-key', 'witness'], shared: ['directory', 'output', 'quiet', 'no-pager', 'utc'] },
  'setup-keys': { own: ['setup-keys', 'force', 'interval', 'min-retention'], shared: ['quiet', 'no-pager'] },
};

export function sealAction(parsed: Arguments): keyof typeof actions | undefined {
  return (['verify', 'setup-keys'] as const).find((action) =>
    actions[action].own.some((name) => hasOption(parsed, name)),
  );
}

/** Under --verify, status 1 means tampering, so no error may end in it. */
export function sealErrorStatus(words: readonly string[]): number {
  return words.some((word) => /^--(veri|wi)/.test(word)) ? 2 : 1;
}

export async function runSealAction(parsed: Arguments): Promise<number> {
  const action = sealAction(parsed)!;
  const { own, shared } = actions[action];
  if (action === 'setup-keys' && !hasOption(parsed, action)) {
    throw usageError(`--${own.find((name) => hasOption(parsed, name))} needs --setup-keys`);
  }
  const stray = parsed.options.find(({ name }) => !own.includes(name) && !shared.includes(name));
  if (stray) throw usageError(`--${action} acts on a whole waxlog journal, and does not take --${stray.name}`);
  refuseOperands(parsed);
  if (action === 'verify') return (await import('./verify.ts')).runVerify(parsed);
  return (await import('./setup-keys.ts')).runSetupKeys(parsed);
}
