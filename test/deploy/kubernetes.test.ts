import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { createToken, queryJson } from '../support/fleet.ts';
import { httpGet } from '../support/monitor.ts';
import { eventually, needing, scratchFolder, skipping } from '../support/processes.ts';
import {
  canRender,
  canRenderComponents,
  manifestsFolder,
  overlayFolder,
  render,
  resolveEnvironment,
  startPod,
} from './manifests.ts';

const rendering = canRender ? needing(test.serial, 'kubectl') : skipping(test, 'a network namespace');
const withComponents = canRenderComponents() ? rendering : skipping(test, 'kubectl 1.21');

let rendered;
const find = async (kind: string) => (await (rendered ??= render())).find((object) => object.kind === kind);

/** The schemas pass over unknown fields, so this also lists the fields that they never looked at. */
async function schemaProblems(object) {
  const group = {
    v1: 'CoreV1',
    'apps/v1': 'AppsV1',
    'rbac.authorization.k8s.io/v1': 'RbacV1',
    'policy/v1': 'PolicyV1',
  }[object.apiVersion];
  const { validate } = await import(
    new URL(`_schemas/IoK8sApi${group}${object.kind}.mjs`, import.meta.resolve('kubernetes-models')).href
  );
  const unread = new Set<string>();
  const watch = (value, path: string) => {
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return value.map((item, index) => watch(item, `${path}/${index}`));
    for (const key of Object.keys(value)) unread.add(`${path}/${key}`);
    const copy = Object.fromEntries(Object.entries(value).map(([key, item]) => [key, watch(item, `${path}/${key}`)]));
    return new Proxy(copy, { get: (target, key) => (unread.delete(`${path}/${String(key)}`), target[key]) });
  };
  return validate(watch(object, '')) ? [...unread] : validate.errors.map(({ instancePath }) => instancePath);
}

rendering('the manifests render to objects that fit the Kubernetes schemas', async (t) => {
  const objects = await (rendered ??= render());
  t.is(objects.length, 7);
  for (const object of objects) t.deepEqual(await schemaProblems(object), [], object.kind);
});

withComponents("an overlay with the host's journal renders to objects that fit the Kubernetes schemas", async (t) => {
  const overlay = scratchFolder();
  cpSync(manifestsFolder, join(overlay, 'base'), { recursive: true });
  const images = [{ name: 'waxlog', newName: 'registry.example.com/waxlog' }];
  const kustomization = { namespace: 'logs', resources: ['base'], components: ['base/host-journal'], images };
  writeFileSync(join(overlay, 'kustomization.yaml'), JSON.stringify(kustomization));
  const objects = await render(overlay);
  t.is(objects.length, 7);
  for (const object of objects) t.deepEqual(await schemaProblems(object), [], object.kind);
  t.is(objects.find(({ kind }) => kind === 'ClusterRoleBinding').subjects[0].namespace, 'logs');

  const daemonSet = objects.find(({ kind }) => kind === 'DaemonSet');
  const [agent] = daemonSet.spec.template.spec.containers;
  t.regex(agent.image, /^registry\.example\.com\/waxlog:/);
  t.deepEqual(
    agent.volumeMounts.filter(({ readOnly }) => !readOnly),
    [{ name: 'state', mountPath: '/var/lib/waxlog' }],
  );
  t.is(resolveEnvironment(agent, {}).WAXLOG_JOURNAL, '/var/log/journal');
  agent.volumeMounts[0].readonly = true;
  t.regex((await schemaProblems(daemonSet)).join(), /volumeMounts\/0\/readonly$/);
});

rendering('the overlay for several collectors fits the schemas, and can be applied over the base', async (t) => {
  const objects = await render(overlayFolder);
  t.is(objects.length, 9);
  for (const object of objects) t.deepEqual(await schemaProblems(object), [], object.kind);
  for (const { metadata } of objects.filter(({ kind }) => !/^(Namespace|Cluster)/.test(kind)))
    t.is(metadata.namespace, 'waxlog');
  const named = (kind: string, name: string) =>
    objects.find((object) => object.kind === kind && object.metadata.name === name).spec;
  const { replicas, template, ...fixed } = named('StatefulSet', 'waxlog-collector');
  t.deepEqual({ ...(await find('StatefulSet')).spec, replicas, template }, { ...fixed, replicas: 3, template });
  t.deepEqual(named('Service', 'waxlog-collector'), (await find('Service')).spec);

  const [agent] = named('DaemonSet', 'waxlog-agent').template.spec.containers;
  const [host, port] = resolveEnvironment(agent, {}).WAXLOG_COLLECTOR.split(':');
  const { clusterIP, selector } = named('Service', host);
  t.is(clusterIP, 'None');
  // A headless Service maps no ports.
  t.is(resolveEnvironment(template.spec.containers[0], {}).WAXLOG_LISTEN, `0.0.0.0:${port}`);
  for (const labels of [selector, named('PodDisruptionBudget', 'waxlog-collector').selector.matchLabels])
    t.like(template.metadata.labels, labels);
});

rendering("the pods' own arguments and environment pass their probes and deliver a pod's log", async (t) => {
  const [service, statefulSet, daemonSet] = await Promise.all(['Service', 'StatefulSet', 'DaemonSet'].map(find));
  const collector = startPod(statefulSet, scratchFolder(), { 'metadata.namespace': 'waxlog' });
  t.teardown(() => collector.stop());
  const [, address] = await collector.waitFor(/listening on (\S+)/);
  const token = await createToken({ ...collector, address }, 'agent', '--uses', 'unlimited', '--ttl', '365d');
  const node = scratchFolder();
  const logs = join(node, 'var/log/pods/shop_cart-0_0b6f3d0e-6f0a-4b5e-9c1d-2a7e8f9c0d1e/cart');
  mkdirSync(logs, { recursive: true });
  writeFileSync(join(logs, '0.log'), `${new Date().toISOString()} stdout F hello\n`);
  const sources = { 'spec.nodeName': 'node-1', 'waxlog-join/token': `${token}\n` };
  const agent = startPod(daemonSet, node, sources, { WAXLOG_COLLECTOR: address });
  t.teardown(() => agent.stop());

  const [entry] = await eventually(async () => {
    await agent.waitFor(/agent connected/);
    const entries = await queryJson(collector.home, '_K8S_POD=cart-0');
    return entries.length > 0 && entries;
  });
  t.like(entry, { MESSAGE: 'hello', _WAXLOG_AGENT: 'node-1', _K8S_NODE: 'node-1' });

  const addressOf = ({ container }, port) =>
    `0.0.0.0:${container.ports.find(({ name }) => name === port).containerPort}`;
  const [{ port, targetPort }] = service.spec.ports;
  t.is(agent.given.WAXLOG_COLLECTOR, `${service.metadata.name}:${port}`);
  t.is(collector.given.WAXLOG_LISTEN, addressOf(collector, targetPort));
  t.like(statefulSet.spec.template.metadata.labels, service.spec.selector);
  t.true(collector.given.WAXLOG_TLS_NAME.split(' ').includes(`${service.metadata.name}.waxlog.svc`));
  for (const pod of [agent, collector]) {
    for (const { httpGet: probe } of [pod.container.readinessProbe, pod.container.livenessProbe]) {
      t.is(pod.given.WAXLOG_HTTP, addressOf(pod, probe.port));
      t.like(await httpGet(pod, probe.path), { status: 200 });
    }
    t.like(await pod.stop(), { status: 0 });
  }
});
