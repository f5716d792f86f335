import { appendFileSync, copyFileSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { canRender, overlayFolder, render, startPod } from '../deploy/manifests.ts';
import { createToken, queryMessages } from '../support/fleet.ts';
import { httpGet } from '../support/monitor.ts';
import { eventually, scratchFolder, skipping, waxlog, waxlogOutput } from '../support/processes.ts';
import { clusterName, passwordUser } from './servers.ts';
import { onServers, sharedServers } from './support.ts';

const rendering = canRender ? onServers(test, 'kubectl') : skipping(test, 'a network namespace');

rendering("the manual's steps turn one collector pod into a cluster, and its password is never shown", async (t) => {
  const [servers, base, overlay] = await Promise.all([sharedServers(), render(), render(overlayFolder)]);
  const find = (objects, kind: string) => objects.find((object) => object.kind === kind);
  const urlsWith = (password: string) =>
    servers
      .map(({ url }) => `${url.replace('//', `//${passwordUser.name}:${encodeURIComponent(password)}@`)}\n`)
      .join('');
  const shown = [];
  const start = async (objects, root: string, password = passwordUser.password) => {
    const sources = { 'metadata.namespace': 'waxlog', 'waxlog-clickhouse/urls': urlsWith(password) };
    const pod = startPod(find(objects, 'StatefulSet'), root, sources);
    t.teardown(() => pod.stop('SIGKILL'));
    shown.push(pod.stderr);
    return { ...pod, address: (await pod.waitFor(/listening on (\S+)/))[1] };
  };
  const roots = [scratchFolder(), scratchFolder()];
  const single = await start(base, roots[0]);
  const token = await createToken(single, 'agent');
  const env = { WAXLOG_CLICKHOUSE: urlsWith(passwordUser.password) };
  await waxlogOutput(['cluster', 'init', '--on-cluster', clusterName], { home: single.home, env });
  await single.stop();

  const { volumes, containers } = find(overlay, 'StatefulSet').spec.template.spec;
  const volume = volumes.find(({ secret }) => secret.secretName === 'waxlog-authority');
  const { mountPath } = containers[0].volumeMounts.find(({ name }) => name === volume.name);
  for (const root of roots) {
    mkdirSync(join(root, mountPath), { recursive: true });
    copyFileSync(join(single.home, 'keys/authority.pem'), join(root, mountPath, 'authority.pem'));
  }
  const pods = await Promise.all(roots.map((root) => start(overlay, root)));
  const node = scratchFolder();
  const logs = join(node, 'var/log/pods/shop_cart-0_0b6f3d0e-6f0a-4b5e-9c1d-2a7e8f9c0d1e/cart');
  mkdirSync(logs, { recursive: true });
  const deliver = (text: string, { home }) => {
    appendFileSync(join(logs, '0.log'), `${new Date().toISOString()} stdout F ${text}\n`);
    return eventually(async () => (await queryMessages(home, '_K8S_POD=cart-0')).includes(text));
  };
  const agent = startPod(
    find(overlay, 'DaemonSet'),
    node,
    { 'spec.nodeName': 'node-1', 'waxlog-join/token': token },
    { WAXLOG_COLLECTOR: pods.map(({ address }) => address).join(' ') },
  );
  t.teardown(() => agent.stop('SIGKILL'));
  const [, address] = await agent.waitFor(/agent connected to (\S+)/);
  const [used, spare] = pods[0].address === address ? [0, 1] : [1, 0];
  await deliver('before', pods[spare]);
  await pods[used].stop('SIGKILL');
  await deliver('after', pods[spare]);
  t.deepEqual(await queryMessages(pods[spare].home, '_K8S_POD=cart-0'), ['before', 'after']);

  const refused = await start(overlay, roots[used], `old ${passwordUser.password}`);
  await refused.waitFor(/Wrong password/);
  for (const words of ['status', 'cluster list', 'journalctl -t waxlog-audit', 'token create --role agent']) {
    const { stdout, stderr } = await waxlog(words.split(' '), { home: refused.home });
    t.regex(stdout + stderr, /Wrong password/, words);
    shown.push(() => stdout + stderr);
  }
  const manual = readFileSync(new URL('../../docs/guides/monitoring.md', import.meta.url), 'utf8');
  for (const pod of [refused, pods[spare]]) {
    const { text } = await httpGet(pod, '/metrics');
    t.deepEqual(text.match(/^waxlog_collector_\w+/gm).sort(), manual.match(/(?<=^\| `)waxlog_collector_\w+/gm).sort());
    shown.push(() => text);
  }
  const url = env.WAXLOG_CLICKHOUSE.split('\n')[0];
  for (const [words, message] of [
    [[url], /unexpected argument 'http:\/\/waxlog:\.\.\.@127/],
    [['--clickhouse', url.replace('@', '%@')], /in a password, write %/],
  ]) {
    const { stderr } = await waxlog(['cluster', 'init', '--single-server', ...words], { home: scratchFolder() });
    t.regex(stderr, message);
    shown.push(() => stderr);
  }
  for (const text of shown) t.notRegex(text(), /sesame/);
});
