import { type Bytes, bytesFromText } from '../base/bytes.ts';
import { fieldValue } from '../formats/entry.ts';
import { type Arguments, type OptionSpec, optionValues } from '../os/options.ts';
import type { Filter, JournalReader } from '../query/query.ts';
import { matchBytes, matchText } from './filters.ts';
import type { EntryPredicate } from './scope.ts';
import { compileGlob, isGlob } from './unit-name.ts';

export const kubernetesOptionSpecs: readonly OptionSpec[] = [
  { name: 'k8s-namespace', value: 'NAME', help: 'Show a Kubernetes namespace, or those that match a glob' },
  { name: 'pod', value: 'NAME', help: 'Show a pod, or those that match a glob' },
  { name: 'container', value: 'NAME', help: 'Show a container of a pod, or those that match a glob' },
];

const fieldNames = { 'k8s-namespace': '_K8S_NAMESPACE', pod: '_K8S_POD', container: '_K8S_CONTAINER' };
/** Kubernetes' own limit. An imported entry may have any value, and a glob backtracks over a long one. */
const maxNameBytes = 253;

/** For each option that is given, its field and the names and globs that it allows. */
export type KubernetesChoice = readonly { readonly field: string; readonly names: readonly Bytes[] }[];

export function readKubernetesChoice(parsed: Arguments): KubernetesChoice {
  return Object.entries(fieldNames)
    .map(([option, field]) => ({
      field,
      names: optionValues(parsed, option)
        .flatMap((list) => list.split(','))
        .map(bytesFromText),
    }))
    .filter(({ names }) => names.length > 0);
}

export async function resolveKubernetes(
  reader: Pick<JournalReader, 'fieldValues'>,
  choice: KubernetesChoice,
  follow: boolean,
): Promise<{ filters: Filter[]; predicates: EntryPredicate[] }> {
  const resolved = { filters: [] as Filter[], predicates: [] as EntryPredicate[] };
  for (const { field, names } of choice) {
    const globs = names.map(compileGlob);
    const matches = (value?: Bytes): boolean =>
      value !== undefined && value.length <= maxNameBytes && globs.some((glob) => glob.test(value));
    if (follow && names.some(isGlob)) {
      // A rollout makes pods whose names the journal does not hold yet.
      resolved.filters.push(matchText('_TRANSPORT', 'kubernetes'));
      resolved.predicates.push(({ fields }) => matches(fieldValue(fields, field)));
      continue;
    }
    const found = [names];
    if (names.some(isGlob)) for await (const values of reader.fieldValues(field)) found.push(values.filter(matches));
    resolved.filters.push(matchBytes(field, found.flat()));
  }
  return resolved;
}
