import { createHash } from 'node:crypto';
import { closeSync, createReadStream, openSync, readSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { fieldValue } from '../../lib/formats/entry.ts';
import { ExportParser } from '../../lib/formats/export-parser.ts';
import { LineSplitter } from '../../lib/formats/lines.ts';
import { seededRandom } from '../support/random.ts';
import { messageSource } from './messages.ts';

export const plantedWord = 'quokka7trace';
export const minEntries = 1000;
/** The size that the targets are set for. */
export const fullEntries = 1e6;

const hostCount = 50;
const weekUs = 7 * 86_400e6;
const startUs = Date.UTC(2026, 2, 2) * 1000;

/** Calls `write` with text in latin1, and writes it to `path` in large pieces. */
async function writeFile(path: string, produce: (write: (text: string) => void) => unknown) {
  const fd = openSync(path, 'w');
  let held = '';
  await produce((text) => {
    held += text;
    if (held.length > 1 << 20) held = (writeSync(fd, held, null, 'latin1'), '');
  });
  writeSync(fd, held, null, 'latin1');
  closeSync(fd);
  return path;
}

async function feed(path: string, parser, afterChunk?: () => unknown) {
  for await (const chunk of createReadStream(path, 'latin1')) {
    parser.push(chunk);
    if ((await afterChunk?.()) === 'enough') return;
  }
  parser.end();
}

export const eachLine = (path: string, onLine: (line: string) => void, afterChunk?: () => unknown) =>
  feed(path, new LineSplitter(onLine), afterChunk);
export const eachEntry = (path: string, onEntry) => feed(path, new ExportParser(onEntry, 0));

export async function firstEntries(path: string, count: number) {
  const entries = [];
  await feed(path, new ExportParser((entry) => entries.push(entry), 0), () => entries.length >= count && 'enough');
  return entries.slice(0, count);
}

function isExport(path: string) {
  const [fd, start] = [openSync(path, 'r'), Buffer.alloc(32)];
  readSync(fd, start);
  closeSync(fd);
  return /^__(CURSOR|REALTIME_TIMESTAMP)=/.test(start.toString());
}

/** Spreads lines over a week on 50 hosts with 3 boots and 8 units each, in short bursts, and plants a rare word. */
function exportFromLines(path: string, linesPath: string, lineCount: number) {
  const random = seededRandom(11);
  const id = (text: string) => createHash('sha256').update(text).digest('hex').slice(0, 32);
  let [number, burstLeft, origin, boot] = [0, 0, '', 0];
  return writeFile(path, (write) =>
    eachLine(linesPath, (line) => {
      const elapsedUs = Math.floor((number * weekUs) / lineCount) + random.below(1000);
      if (burstLeft-- === 0) {
        boot = Math.floor((number * 3) / lineCount);
        const [host, unit] = [random.below(hostCount), random.below(8)];
        burstLeft = random.below(40);
        origin = `_BOOT_ID=${id(`${host}/${boot}`)}\n_MACHINE_ID=${id(`${host}`)}\n_HOSTNAME=host-${host}\n_TRANSPORT=stdout
SYSLOG_FACILITY=3\nSYSLOG_IDENTIFIER=app${unit}\n_PID=${500 + host * 40 + boot * 8 + unit}\n_UID=990\n_GID=990
_COMM=app${unit}\n_EXE=/usr/bin/app${unit}\n_SYSTEMD_UNIT=app${unit}.service\n`;
      }
      const priority = /error|exception/i.test(line) ? 3 : /warn/i.test(line) ? 4 : 6;
      const word = ++number % Math.ceil(lineCount / 4.5) === 0 ? ` ${plantedWord}` : '';
      const times = `__REALTIME_TIMESTAMP=${startUs + elapsedUs}\n__MONOTONIC_TIMESTAMP=${9e6 + elapsedUs - (boot * weekUs) / 3}\n`;
      write(`${times}${origin}PRIORITY=${priority}\nMESSAGE=${line}${word}\n\n`);
    }),
  );
}

/** `given` holds files of lines, of Journal Export Format, or one of each. What is missing is made. */
export async function prepareCorpus(folder: string, given: string[], entryCount: number) {
  const givenExport = given.find(isExport);
  const linesPath =
    given.find((path) => !isExport(path)) ??
    (await writeFile(join(folder, 'lines'), (write) => {
      if (givenExport) {
        return eachEntry(givenExport, ({ fields }) =>
          write(`${fieldValue(fields, 'MESSAGE')?.replaceAll('\n', ' ') || '-'}\n`),
        );
      }
      const nextMessage = messageSource(seededRandom(10));
      for (let left = entryCount; left > 0; left--) write(`${nextMessage()}\n`);
    }));
  let [lineCount, emptyLineCount] = [0, 0];
  await eachLine(linesPath, (line) => (lineCount++, line === '' && emptyLineCount++));
  if (lineCount < minEntries) throw new Error(`the corpus has ${lineCount} lines; give at least ${minEntries}`);
  let exportPath = givenExport;
  return {
    /** For files that are kept between runs. */
    folder,
    linesPath,
    lineCount,
    emptyLineCount,
    exportPath: async () => (exportPath ??= await exportFromLines(join(folder, 'export'), linesPath, lineCount)),
  };
}

/** Throws unless the word is in at least one message, and in few. */
export async function checkRareWord(corpus: Corpus, word: string) {
  const [pattern, counts] = [new RegExp(word, /[A-Z]/.test(word) ? '' : 'i'), { all: 0, found: 0 }];
  await eachEntry(await corpus.exportPath(), ({ fields }) => {
    counts.all++;
    if (pattern.test(fieldValue(fields, 'MESSAGE') ?? '')) counts.found++;
  });
  if (counts.found > 0 && counts.found <= Math.max(10, counts.all / 1000)) return;
  throw new Error(`'${word}' is in ${counts.found} of ${counts.all} messages; name a rare word with --word`);
}

export type Corpus = Awaited<ReturnType<typeof prepareCorpus>>;
