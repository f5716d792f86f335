import { createReadStream, fstatSync, statSync } from 'node:fs';
import { bytesInPieces } from '../../lib/base/bytes.ts';
import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { mebibyte } from '../../lib/base/limits.ts';
import { type Entry, isReservedName, originFieldName, senderFieldName } from '../../lib/formats/entry.ts';
import type { ExportOmissions } from '../../lib/formats/export-omissions.ts';
import { ExportParser } from '../../lib/formats/export-parser.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { refuseOperands, usageError } from '../../lib/os/options.ts';
import { memberOf } from '../../lib/rpc/identity.ts';
import { EntrySender } from '../client/entry-sender.ts';
import { loadLogin } from '../client/login.ts';
import { sealNow } from '../client/upkeep.ts';
import type { Command } from '../command.ts';
import { ProgressBar } from '../progress.ts';

/** Entries from a slow pipe, such as `journalctl -f -o export`, are sent within twice this time. */
const maxHoldMs = 200;

export const command: Command = {
  usage: 'FILE|-',
  description:
    'Store entries given in Journal Export Format, with their times and trusted fields. For admins only.\nA file that is imported twice is stored twice. After a failure, the error says how many entries are stored.',
  options: [],
  examples: ['journalctl -o export | waxlog import -'],
  async run(parsed) {
    const [path, ...operands] = parsed.operands;
    if (path === undefined) throw usageError('name a file to import, or - for standard input');
    refuseOperands({ ...parsed, operands });
    const login = await loadLogin();
    if (memberOf(login.certificatePem)?.role !== 'admin') {
      throw new WaxlogError(
        'denied',
        "only an admin may import; log in with a token from 'waxlog token create --role admin'",
      );
    }
    const sender = new EntrySender(login);
    const progress = new ProgressBar(false);
    const parser: ExportParser = new ExportParser((given) => {
      const entry = withOrigin(given, parser.omissions);
      if (entry.fields.length > 0) sender.add(entry);
      else parser.omissions.entryCount++;
    }, nowUs());
    const failure = await readInto(parser, sender, path, progress).catch((error: unknown) => error);
    const closeFailure = await sender.close().catch((error: unknown) => error);
    progress.clear();
    if (sender.storedCount > 0 || !(failure ?? closeFailure)) {
      for (const omission of parser.omissions.describe()) console.error(`waxlog import: ${omission}`);
    }
    if (failure ?? closeFailure) {
      throw new WaxlogError('failed', `${messageOf(closeFailure ?? failure)}; ${outcome(sender.storedCount)}`);
    }
    // Only a warning: after an error the user would import again, and store every entry twice.
    await sealNow().catch((error) =>
      console.error(`waxlog import: queries may not show them yet: ${messageOf(error)}`),
    );
    console.error(`Imported ${sender.storedCount} ${sender.storedCount === 1 ? 'entry' : 'entries'}.`);
    return 0;
  },
};

function outcome(storedCount: number): string {
  if (storedCount === 0) return 'no entry is known to be stored';
  return `the first ${storedCount === 1 ? 'entry is' : `${storedCount} entries are`} stored, so import only the rest`;
}

async function readInto(parser: ExportParser, sender: EntrySender, path: string, progress: ProgressBar): Promise<void> {
  const flushTimer = setInterval(() => sender.flushIfSlow(), maxHoldMs);
  try {
    const file = path === '-' ? fstatSync(0) : statSync(path);
    const input = path === '-' ? process.stdin : createReadStream(path, { highWaterMark: mebibyte / 2 });
    let readBytes = 0;
    for await (const chunk of input as AsyncIterable<Buffer>) {
      for (const piece of bytesInPieces(chunk)) parser.push(piece);
      await sender.room();
      readBytes += chunk.length;
      progress.show(file.isFile() ? readBytes / file.size : undefined, `${sender.storedCount} entries stored`);
    }
    parser.end();
  } catch (error) {
    if (error instanceof WaxlogError) throw error;
    throw new WaxlogError('invalid', `cannot read ${path} (${messageOf(error).split(',')[0]})`);
  } finally {
    clearInterval(flushTimer);
  }
}

/** The collector sets `_WAXLOG_AGENT` to the importer, so an entry's own value moves to the origin field. */
function withOrigin(entry: Entry, omissions: ExportOmissions): Entry {
  if (!entry.fields.some(({ name }) => isReservedName(name))) return entry;
  const fields = entry.fields.flatMap((field) => {
    if (field.name === senderFieldName) return { ...field, name: originFieldName };
    if (field.name === originFieldName || !isReservedName(field.name)) return field;
    omissions.addField('reserved', field.name);
    return [];
  });
  return { ...entry, fields };
}
