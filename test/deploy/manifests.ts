import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseAllDocuments } from 'yaml';
import { runProgram, scratchFolder, startWaxlog } from '../support/processes.ts';

export const manifestsFolder = fileURLToPath(new URL('../../deploy/kubernetes', import.meta.url));
export const overlayFolder = `${manifestsFolder}-cluster`;

/** Some builds of kubectl ask a server for its version first, so it runs where there is no network. */
const withoutNetwork = [process.getuid() === 0 ? '-n' : '-rn'];
export const canRender = spawnSync('unshare', [...withoutNetwork, 'true']).status === 0;

/** Components came with kubectl 1.21. */
export function canRenderComponents() {
  const options = {
    encoding: 'utf8',
    env: { ...process.env, KUBECONFIG: '/dev/null', HOME: scratchFolder() },
  } as const;
  const { stdout } = spawnSync('unshare', [...withoutNetwork, 'kubectl', 'version', '--client', '-o', 'json'], options);
  return Number(/"gitVersion": "v1\.(\d+)/.exec(stdout)?.[1]) >= 21;
}

export async function render(folder = manifestsFolder) {
  const env = { KUBECONFIG: '/dev/null', HOME: scratchFolder() };
  const { status, stdout, stderr } = await runProgram('unshare', [...withoutNetwork, 'kubectl', 'kustomize', folder], {
    env,
  });
  if (status !== 0) throw new Error(`kubectl kustomize failed: ${stderr}`);
  return parseAllDocuments(stdout).map((document) => document.toJS());
}

/** The variables as the kubelet resolves them. `sources` has a value for each field path and for `SECRET/KEY`. */
export function resolveEnvironment({ env }, sources: Record<string, string>) {
  const resolved = {};
  for (const { name, value, valueFrom: { fieldRef, secretKeyRef } = {} } of env) {
    resolved[name] =
      value?.replace(/\$\((\w+)\)/g, (whole, earlier) => resolved[earlier] ?? whole) ??
      sources[fieldRef?.fieldPath ?? `${secretKeyRef.name}/${secretKeyRef.key}`];
  }
  return resolved;
}

/** Starts a workload's container as a local process, with its mounts under `root` and its listeners on loopback. */
export function startPod(workload, root: string, sources, overrides = {}) {
  const [container] = workload.spec.template.spec.containers;
  const mounts = container.volumeMounts.map(({ mountPath }) => mountPath);
  const remap = (text) =>
    mounts.some((mount) => text.startsWith(mount)) ? join(root, text) : text.replace(/^0\.0\.0\.0:\d+$/, '127.0.0.1:0');
  const given = resolveEnvironment(container, sources);
  const env = {
    ...Object.fromEntries(Object.entries(given).map(([name, value]) => [name, remap(value)])),
    ...overrides,
  };
  const pod = startWaxlog(container.args.map(remap), { env: { KUBERNETES_SERVICE_HOST: undefined, ...env } });
  return { ...pod, container, given, home: env.WAXLOG_HOME };
}
