import type { Arguments, OptionSpec } from '../../../lib/os/options.ts';

const actions = ['list-catalog', 'dump-catalog', 'update-catalog'] as const;

export type CatalogAction = (typeof actions)[number];

export const catalogOptionSpecs: OptionSpec[] = [
  { name: 'list-catalog', help: 'List the message catalog, or the ids given' },
  { name: 'dump-catalog', help: 'Print the message catalog, or the ids given' },
  { name: 'update-catalog', help: 'Check the catalog files; they need no compiling' },
  { name: 'root', value: 'DIR', help: 'Read the journal or the catalog of the system under DIR' },
];

/** What the command line asks of the catalog, if anything. */
export function catalogAction({ options }: Arguments): CatalogAction | undefined {
  return options.flatMap(({ name }) => actions.filter((action) => action === name)).at(-1);
}
