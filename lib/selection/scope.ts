import { bytesFromText } from '../base/bytes.ts';
import { type Entry, type Field, fieldValue, textField } from '../formats/entry.ts';
import { readHostFields } from '../os/host.ts';
import { type Arguments, hasOption, optionValue } from '../os/options.ts';
import type { Boot, Filter } from '../query/query.ts';
import { anyOf, matchBytes, matchText } from './filters.ts';
import { hostnamesOf } from './hosts.ts';

/** A condition that the client applies, because a Filter has no "not" to state it with. */
export type EntryPredicate = (entry: Entry) => boolean;

/** The part of the journal that -M, --system, --user and --namespace choose. In journalctl they choose files. */
export interface Scope {
  readonly filters: readonly Filter[];
  readonly predicates: readonly EntryPredicate[];
  /** An entry of the chosen machine has one of these. Empty for the whole fleet. */
  readonly machine: readonly Field[];
}

/** CONTAINER_NAME is set by the journald drivers of Docker and Podman. */
const machineFields = ['_HOSTNAME', '_WAXLOG_AGENT', '_MACHINE_ID', 'CONTAINER_NAME', '_K8S_POD', '_K8S_CONTAINER'];

export function readScope(parsed: Arguments, uid: number): Scope {
  const machine = readMachine(parsed);
  const filters = machine.length > 0 ? [anyOf(...machine.map(({ name, value }) => matchBytes(name, [value])))] : [];
  const predicates: EntryPredicate[] = [];
  const system = hasOption(parsed, 'system');
  const user = hasOption(parsed, 'user');
  if (system)
    predicates.push((entry) => isSystemEntry(entry) || (user && fieldValue(entry.fields, '_UID') === `${uid}`));
  else if (user) filters.push(matchText('_UID', uid));
  const namespace = optionValue(parsed, 'namespace') ?? '*';
  if (namespace === '' || namespace.startsWith('+')) predicates.push(inDefaultNamespaceOr(namespace.slice(1)));
  else if (namespace !== '*') filters.push(matchText('_NAMESPACE', namespace));
  return { filters, predicates, machine };
}

function readMachine(parsed: Arguments): Field[] {
  const name = hasOption(parsed, 'local') ? '.host' : optionValue(parsed, 'machine');
  if (name === undefined) return [];
  if (name !== '.host') return machineFields.map((field) => textField(field, name));
  // The machine id comes first, where there is one.
  return readHostFields()
    .filter((field) => field.name !== '_BOOT_ID')
    .slice(0, 1);
}

/** Narrows hosts to the chosen machine, under any name that it has had. */
export function hostsOfMachine(hosts: readonly Boot[][], { machine }: Scope): Boot[][] {
  const isChosen = (boot: Boot): boolean =>
    hostnamesOf(boot).some((name) => name === fieldValue(machine, '_HOSTNAME')) ||
    [boot.machineId, boot.firstMachineId].some((id) => id && id === fieldValue(machine, '_MACHINE_ID'));
  return hosts.filter((boots) => machine.length === 0 || boots.some(isChosen));
}

/** By journald's rule: system users, dynamic users, nobody and containers log to the system journal. */
function isSystemEntry({ fields }: Entry): boolean {
  const uid = Number(fieldValue(fields, '_UID') ?? 0);
  return uid < 1000 || (uid >= 61_184 && uid <= 65_519) || uid === 65_534 || (uid >= 0x8_0000 && uid < 0x7000_0000);
}

function inDefaultNamespaceOr(name: string): EntryPredicate {
  const wanted = bytesFromText(name);
  return ({ fields }) => (fieldValue(fields, '_NAMESPACE') ?? wanted) === wanted;
}
