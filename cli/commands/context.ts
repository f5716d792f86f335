import { rm } from 'node:fs/promises';
import { quote, WaxlogError } from '../../lib/base/error.ts';
import { realDisk, replaceFile } from '../../lib/os/disk.ts';
import { refuseOperands, usageError } from '../../lib/os/options.ts';
import { type Identity, loadIdentity, memberOf } from '../../lib/rpc/identity.ts';
import {
  choicePath,
  chosenContext,
  currentContext,
  defaultContext,
  listContexts,
  loginFolder,
  unknownContext,
} from '../client/contexts.ts';
import type { Command } from '../command.ts';
import { type Listing, outputOption, printListing, readOutputMode } from '../listing.ts';

interface Row {
  readonly name: string;
  readonly current: boolean;
  readonly collector?: string;
  readonly member?: string;
  readonly role?: string;
}

const listing: Listing<Row> = {
  columns: {
    NAME: ({ name }) => name,
    CURRENT: ({ current }) => (current ? 'yes' : undefined),
    COLLECTOR: ({ collector }) => collector,
    MEMBER: ({ member }) => member,
    ROLE: ({ role }) => role,
  },
  json: (row) => row,
};

export const command: Command = {
  usage: '[list | use CONTEXT | remove CONTEXT]',
  description: `Switch between collectors. A context is a login, made by 'waxlog login --context NAME'.
WAXLOG_CONTEXT overrides the choice for one command or shell.`,
  options: [outputOption],
  examples: ['waxlog context use staging', 'WAXLOG_CONTEXT=production waxlog journalctl -p err -n 20'],
  async run(parsed) {
    const [action = 'list', name, ...operands] = parsed.operands;
    if (!['list', 'use', 'remove'].includes(action)) throw usageError(`unknown action ${quote(action)}`);
    refuseOperands({ ...parsed, operands: action === 'list' ? parsed.operands.slice(1) : operands });
    if (action === 'list') printListing(listContexts().map(rowOf), listing, readOutputMode(parsed));
    else if (parsed.options.length > 0) throw usageError(`--output is for 'list'`);
    else if (name === undefined) throw usageError(`name the context to ${action}`);
    else await (action === 'use' ? use(name) : remove(name));
    return 0;
  },
};

/** A damaged login is listed too, so that it can be removed. */
function rowOf(name: string): Row {
  const login = readableLogin(name);
  const member = login && memberOf(login.certificatePem);
  const current = name === currentContext();
  return { name, current, collector: login?.collectorAddresses.join(','), member: member?.name, role: member?.role };
}

function readableLogin(name: string): Identity | undefined {
  try {
    return loadIdentity(loginFolder(name));
  } catch {
    return undefined;
  }
}

async function use(name: string): Promise<void> {
  if (name === defaultContext) await realDisk.remove(choicePath());
  else if (loadIdentity(loginFolder(name))) await replaceFile(realDisk, choicePath(), `${name}\n`);
  else throw unknownContext(name);
  const override = process.env.WAXLOG_CONTEXT;
  if (override && override !== name) console.error(`WAXLOG_CONTEXT still chooses ${quote(override)} in this shell.`);
}

/** Refuses the context in use, since commands would then silently go to another collector. */
async function remove(name: string): Promise<void> {
  if (name === defaultContext) throw usageError(`the context ${quote(name)} cannot be removed`);
  if (!listContexts().includes(name)) throw unknownContext(name);
  if (name === chosenContext()) {
    throw new WaxlogError(
      'failed',
      `the context ${quote(name)} is in use; run 'waxlog context use' with another first`,
    );
  }
  await rm(loginFolder(name), { recursive: true });
}
