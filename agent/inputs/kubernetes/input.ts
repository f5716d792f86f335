import { hostname } from 'node:os';
import { join } from 'node:path';
import { escape } from 'glob';
import { raceAbort } from '../../../lib/base/waiting.ts';
import { report } from '../../../lib/os/report.ts';
import type { Input, Intake } from '../../input.ts';
import type { Source } from '../tail/source.ts';
import { startTailer } from '../tail/tailer.ts';
import { containerOf, logsInDirectory } from './container.ts';
import { ContainerEntries } from './entries.ts';
import { PodLabels } from './labels.ts';
import type { KubernetesOptions } from './options.ts';
import { ContainerParser } from './parser.ts';
import { PodWatch } from './watch.ts';

/** How long a start waits for the first list of pods, so that the backlog gets its labels too. */
const firstListWaitMs = 3000;

export async function startKubernetesInput(options: KubernetesOptions, intake: Intake): Promise<Input> {
  const labels = new PodLabels();
  const watch = await startWatch(options, labels);
  const node = options.node ?? hostname();
  const sources = options.directories.map((directory): Source => ({
    pattern: join(escape(directory, { magicalBraces: true }), logsInDirectory),
    readsHistory: true,
    // A runtime may cut a line inside a character.
    holdsText: false,
    accepts(path) {
      const container = containerOf(path);
      return container !== undefined && options.acceptsNamespace(container.namespace);
    },
    parser: (path, held) => new ContainerParser(new ContainerEntries(intake, labels, containerOf(path)!, node), held),
  }));
  const tailer = await startTailer(intake, 'kubernetes', sources);
  return {
    get problems() {
      return tailer.problems;
    },
    stop: async () => void (await Promise.all([tailer.stop(), watch?.stop()])),
  };
}

async function startWatch({ apiServer, node }: KubernetesOptions, labels: PodLabels): Promise<PodWatch | undefined> {
  if (!apiServer) return undefined;
  // In a pod the host name is the pod's, which would select nothing.
  if (node === undefined) return void report("entries get no pod labels; set --k8s-node to this node's name");
  const watch = new PodWatch(apiServer, node, labels);
  await raceAbort(watch.hasTried, AbortSignal.timeout(firstListWaitMs)).catch(() => undefined);
  return watch;
}
