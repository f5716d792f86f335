import type { OptionSpec } from '../../lib/os/options.ts';
import { parseBoot } from '../../lib/selection/boots.ts';
import { kubernetesOptionSpecs } from '../../lib/selection/kubernetes.ts';
import { parseLines } from './show/position.ts';

export const sourceOptionSpecs: readonly OptionSpec[] = [
  { name: 'machine', short: 'M', value: 'NAME', help: 'Show one host or container' },
  { name: 'local', help: 'Show this machine only' },
  { name: 'system', help: 'Show the kernel and system users only' },
  { name: 'user', help: 'Show your user id only; -u then names a user unit' },
  { name: 'namespace', value: 'NAME', help: 'Show one journald namespace' },
  { name: 'merge', short: 'm', help: 'Leave out boot separators; hosts are always merged' },
  { name: 'directory', short: 'D', value: 'DIR', help: "Read a collector's store, a backup, or a folder of journals" },
  { name: 'sealed-only', shortest: 'sea', help: 'With -D: leave out the entries that no seal covers' },
  { name: 'file', value: 'GLOB', help: 'Read .journal or export files' },
];

export const filterOptionSpecs: readonly OptionSpec[] = [
  { name: 'since', short: 'S', value: 'TIME', help: "Show entries from this time on: '2026-01-05 10:00', today, -2h" },
  { name: 'until', short: 'U', value: 'TIME', help: 'Show entries up to this time' },
  { name: 'unit', short: 'u', value: 'UNIT', help: 'Show a unit, or those that match a glob' },
  { name: 'user-unit', value: 'UNIT', help: 'Show a user unit' },
  ...kubernetesOptionSpecs,
  { name: 'identifier', short: 't', value: 'TAG', help: 'Show a syslog identifier' },
  { name: 'priority', short: 'p', value: 'LEVEL', help: 'Show this level and graver, or a range FROM..TO' },
  { name: 'facility', value: 'LIST', help: 'Show these syslog facilities; --facility=help lists them' },
  { name: 'grep', short: 'g', value: 'PATTERN', help: 'Show messages that match; case counts if it has a capital' },
  { name: 'case-sensitive', value: 'BOOL', optional: true, help: 'Say whether case counts in -g' },
  {
    name: 'boot',
    short: 'b',
    value: 'ID',
    optional: true,
    takesNext: (word) => parseBoot(word) !== undefined,
    help: "Show each host's current boot, its previous one (-1), or a boot by id",
  },
  { name: 'this-boot' },
  { name: 'dmesg', short: 'k', help: "Show kernel messages of each host's current boot" },
];

export const positionOptionSpecs: readonly OptionSpec[] = [
  {
    name: 'lines',
    short: 'n',
    value: 'N',
    optional: true,
    takesNext: (word) => parseLines(word) !== undefined,
    help: "Show the last N entries (10), or 'all'",
  },
  { name: 'reverse', short: 'r', help: 'Show the newest first' },
  { name: 'follow', short: 'f', help: 'Go on showing entries as they arrive' },
  { name: 'no-tail', help: 'Show all entries, even with -f' },
  { name: 'cursor', short: 'c', value: 'CURSOR', help: 'Start at this entry' },
  { name: 'after-cursor', value: 'CURSOR', help: 'Start after this entry' },
  { name: 'cursor-file', value: 'FILE', help: 'Start after the cursor in FILE, and keep FILE up to date' },
  { name: 'show-cursor', help: 'End with the cursor of the last entry' },
  { name: 'order', value: 'ORDER', help: 'Sort by time, or by arrival (the default with -f and cursors)' },
];

export const listingOptionSpecs: readonly OptionSpec[] = [
  { name: 'fields', short: 'N', help: 'List the field names' },
  { name: 'field', short: 'F', value: 'FIELD', help: 'List the values of a field' },
  { name: 'list-boots', help: 'List the boots of each host' },
  { name: 'header', help: 'Describe each segment' },
  { name: 'disk-usage', help: 'Show how much disk the journal takes' },
  { name: 'new-id128', help: 'Print a new random id, as for a MESSAGE_ID' },
];

export const upkeepOptionSpecs: readonly OptionSpec[] = [
  { name: 'sync', help: 'Wait until all that the local agent has accepted is stored and sealed' },
  { name: 'flush', help: 'Sync, then pack small blocks' },
  { name: 'rotate', help: 'Close the open segment' },
  { name: 'vacuum-size', value: 'SIZE', help: 'Remove the oldest closed segments until the journal fits' },
  { name: 'vacuum-time', value: 'SPAN', help: 'Remove closed segments that are older' },
  { name: 'vacuum-files', value: 'N', help: 'Remove the oldest closed segments until N segments are left' },
];
