import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { parseAllDocuments } from 'yaml';
import { runProgram, scratchFolder } from '../support/processes.ts';

export const manifestsFolder = fileURLToPath(new URL('../../deploy/kubernetes', import.meta.url));

/** Some builds of kubectl ask a server for its version first, so it runs where there is no network. */
const withoutNetwork = [process.getuid() === 0 ? '-n' : '-rn'];
export const canRender = spawnSync('unshare', [...withoutNetwork, 'true']).status === 0;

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
