import { resolve } from 'node:path';
import { quote } from '../../../lib/base/error.ts';
import type { Settings } from '../../../lib/os/settings.ts';
import type { InputKind } from '../kind.ts';
import { growThreadPool } from '../tail/fs/pool-size.ts';
import type { KubernetesOptions } from './options.ts';

const defaultAccountDirectory = '/var/run/secrets/kubernetes.io/serviceaccount';

const dependentSettings = [
  { name: 'k8s-node', value: 'NAME', help: "This node's name (default: the host name, and no pod labels)" },
  { name: 'k8s-include', value: 'NAMESPACE', help: 'Read only these namespaces; * is a wildcard', repeatable: true },
  { name: 'k8s-exclude', value: 'NAMESPACE', help: 'Leave out these namespaces', repeatable: true },
  { name: 'k8s-account', value: 'DIR', help: "The service account's token and ca.crt (default: the pod's own)" },
];

export const kubernetesKind: InputKind = {
  settings: [
    { name: 'kubernetes', value: 'DIR', help: 'Follow container logs, as in /var/log/pods', repeatable: true },
    ...dependentSettings,
  ],
  configure(settings) {
    if (settings.values('kubernetes').length === 0) {
      const stray = dependentSettings.find(({ name }) => settings.values(name).length > 0);
      if (stray) throw settings.error(stray.name, 'has no use without --kubernetes DIR');
      return [];
    }
    const options = readOptions(settings);
    growThreadPool();
    return [async (intake) => (await import('./input.ts')).startKubernetesInput(options, intake)];
  },
};

function readOptions(settings: Settings): KubernetesOptions {
  const [included, excluded] = ['k8s-include', 'k8s-exclude'].map((name) => readNamespaces(settings, name));
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = process.env;
  const accountDirectory = settings.text('k8s-account') ?? defaultAccountDirectory;
  if (settings.texts('kubernetes').includes('')) throw settings.error('kubernetes', 'needs a folder');
  return {
    directories: [...new Set(settings.texts('kubernetes').map((directory) => resolve(directory)))],
    node: settings.parsed('k8s-node', (name) => /^[\w.-]{1,253}$/.exec(name)?.[0], "the node's name"),
    acceptsNamespace: (name) => (included?.test(name) ?? true) && !excluded?.test(name),
    apiServer: host ? { host, port: Number(port || 443), accountDirectory } : undefined,
  };
}

function readNamespaces(settings: Settings, setting: string): RegExp | undefined {
  const names = settings.texts(setting).flatMap((list) => list.split(','));
  const bad = names.find((name) => !/^[a-z\d*-]+$/.test(name));
  if (bad !== undefined) throw settings.error(setting, `has ${quote(bad)}; a namespace has only a-z, 0-9 and -`);
  return names.length > 0 ? new RegExp(`^(?:${names.join('|').replace(/\*+/g, '.*')})$`) : undefined;
}
