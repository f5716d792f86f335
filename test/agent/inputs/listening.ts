import { bytesToText } from '../../../lib/base/bytes.ts';
import { Condition } from '../../../lib/base/waiting.ts';
import { type Entry, type Field, fieldsProblem, textField } from '../../../lib/formats/entry.ts';
import { eventually, runProgram } from '../../support/processes.ts';

/** Fields as `journalctl -o json` shows them, but with values left as bytes. */
export function asObject(fields: readonly Field[]) {
  const object: Record<string, string | string[]> = {};
  for (const { name, value } of fields) object[name] = name in object ? [object[name], value].flat() : value;
  return object;
}

/** What an entry of `journalctl -o json` is in the form of `asObject`. */
export function fromJournalJson(entry: object) {
  const bytes = (value) =>
    typeof value === 'string' || typeof value[0] === 'number'
      ? Buffer.from(value).toString('latin1')
      : value.map(bytes);
  return Object.fromEntries(Object.entries(entry).map(([name, value]) => [name, bytes(value)]));
}

const receiverFields = /^(__|_SOURCE_|_(BOOT_ID|MACHINE_ID|HOSTNAME|RUNTIME_SCOPE)$)/;
/** Without root, journald runs in a user namespace, where it takes us for root and cannot see our executables. */
const namespacedFields = /^(OBJECT_|_(UID|GID|EXE|AUDIT_LOGINUID)$)/;
const isComparable = (name: string) =>
  !receiverFields.test(name) && (process.getuid!() === 0 || !namespacedFields.test(name));

/** Leaves out what depends on the receiver rather than the sender. */
export const comparable = (entry: object) =>
  Object.fromEntries(Object.entries(entry).filter(([name]) => isComparable(name)));

/** Stands in for the agent: it keeps what an input adds, and has room when the test says so. */
export class RecordingIntake {
  readonly hostFields = [textField('_BOOT_ID', 'b'.repeat(32)), textField('_HOSTNAME', 'here')];
  readonly entries: ReturnType<typeof asObject>[] = [];
  readonly losses: Record<string, number> = {};
  hasRoom = true;
  waitCount = 0;
  readonly #change = new Condition();

  get messages() {
    return this.entries.map((entry) => bytesToText(entry.MESSAGE));
  }

  get lossCount() {
    return Object.values(this.losses).reduce((sum, count) => sum + count, 0);
  }

  makeRoom() {
    this.hasRoom = true;
    this.#change.notify();
  }

  room(signal?: AbortSignal) {
    this.waitCount++;
    return this.#change.until(() => this.hasRoom, signal);
  }

  addNow(fields: readonly Field[]) {
    const problem = fieldsProblem(fields);
    if (problem) throw new Error(problem);
    this.entries.push(asObject(fields));
  }

  addEntry({ fields }: Entry) {
    this.addNow(fields);
  }

  countLoss(reason: string, count: number) {
    this.losses[reason] = (this.losses[reason] ?? 0) + count;
  }

  async received(count: number) {
    await eventually(() => this.entries.length >= count, `${count} entries`);
    return this.entries;
  }
}

/** What inputs have told the operator. */
export const reports: string[] = [];
console.error = (line) => reports.push(line);

/** Starts an input, which stops when the test ends. Tests that use `port` must be serial. */
export async function listening(t, start: (intake) => Promise<{ stop(): Promise<void> }>) {
  const intake = new RecordingIntake();
  const input = await start(intake);
  let stopped: Promise<void> | undefined;
  const stop = () => (stopped ??= input.stop());
  t.teardown(stop);
  return { intake, stop, port: Number(/:(\d+)$/.exec(reports.findLast((line) => line.includes(' takes '))!)?.[1]) };
}

/** Python with `s`, a Unix datagram socket, and `paths`. */
export const pythonSender = (script: string, ...paths: string[]) => [
  '-c',
  `import os, socket, sys\ns = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)\npaths = sys.argv[1:]\n${script}`,
  ...paths,
];

export async function succeed(program: string, args: string[], input = '') {
  const { status, stderr, stdout } = await runProgram(program, args, { input });
  if (status !== 0) throw new Error(`${program} ended with ${status}: ${stderr}`);
  return stdout;
}
