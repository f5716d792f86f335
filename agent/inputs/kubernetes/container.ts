/** What the path of a container's log says. */
export interface Container {
  readonly namespace: string;
  readonly pod: string;
  /** For a static pod, this is the hash of its manifest. */
  readonly podUid: string;
  readonly name: string;
  readonly restartCount: string;
}

export const logsInDirectory = '*_*_*/*/*.log';

const logPath = /\/([^/_]+)_([^/]+)_([^/_]+)\/([^/]+)\/(\d+)\.log$/;

export function containerOf(path: string): Container | undefined {
  const [, namespace, pod, podUid, name, restartCount] = logPath.exec(path) ?? [];
  if (namespace === undefined) return undefined;
  return { namespace, pod: pod!, podUid: podUid!, name: name!, restartCount: restartCount! };
}
