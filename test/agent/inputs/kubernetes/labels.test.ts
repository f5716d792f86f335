import test from 'ava';
import { eventually, needing } from '../../../support/processes.ts';
import { reports } from '../listening.ts';
import { mockApiServer } from './api-server.ts';
import { containerLog, podsBench } from './kubelet.ts';

const withApi = needing(test.serial, 'openssl');

/** Logs until an entry has the label `v` with this value. */
const labelBecomes = (bench, log, value: string) =>
  eventually(() => {
    log.write('stdout F line');
    return bench.intake.entries.at(-1)?._K8S_LABEL_V === value;
  }, `the label ${value}`);

withApi('labels follow a watch of the node through a new token, an expiry and a deletion', async (t) => {
  const api = await mockApiServer(t, [{ uid: 'uid-1', labels: { v: '1', 'app.kubernetes.io/name': 'web' } }]);
  const bench = podsBench(t, { apiServer: api.address });
  const log = containerLog(bench.folder);
  await bench.start();
  await labelBecomes(bench, log, '1');
  t.is(bench.intake.entries.at(-1)._K8S_LABEL_APP_KUBERNETES_IO_NAME, 'web');

  await api.send('MODIFIED', { metadata: { uid: 'uid-1', resourceVersion: '11', labels: { v: '2' } } });
  await labelBecomes(bench, log, '2');
  await api.send('BOOKMARK', { metadata: { resourceVersion: '12' } });
  api.rotateToken('second');
  api.endWatch();

  api.pods = [{ uid: 'uid-1', labels: { v: '3' } }];
  await api.send('ERROR', { kind: 'Status', code: 410 });
  api.endWatch();
  await labelBecomes(bench, log, '3');

  await api.send('DELETED', { metadata: { uid: 'uid-1', resourceVersion: '13' } });
  const mirror = { uid: 'other', annotations: { 'kubernetes.io/config.mirror': 'hash' }, labels: { v: 'static' } };
  await api.send('ADDED', { metadata: { ...mirror, resourceVersion: '14' } });
  await labelBecomes(bench, containerLog(bench.folder, 'kube-system_etcd_hash'), 'static');
  await labelBecomes(bench, containerLog(bench.folder, 'shop_web-1_uid-1', 'sidecar'), '3');

  t.deepEqual(
    api.queries.map(({ watch, resourceVersion }) => `${watch ? 'watch' : 'list'} ${resourceVersion}`),
    ['list 0', 'watch 10', 'watch 12', 'list 0', 'watch 10'],
  );
  t.true(api.queries.every(({ fieldSelector }) => fieldSelector === 'spec.nodeName=node-1'));
});

withApi('logs flow while the API server refuses, which is said once', async (t) => {
  const api = await mockApiServer(t, [{ uid: 'uid-1', labels: { v: '1' } }]);
  api.status = 403;
  const bench = podsBench(t, { apiServer: api.address });
  const log = containerLog(bench.folder);
  log.write('stdout F unlabelled');
  await bench.start();
  await bench.sees('unlabelled');
  await eventually(() => api.queries.length >= 3);
  api.status = 200;
  await labelBecomes(bench, log, '1');
  t.is(reports.filter((line) => /status 403; let the service account list and watch pods/.test(line)).length, 1);
});

withApi('a server that the authority does not vouch for never sees the token', async (t) => {
  const [api, other] = await Promise.all([mockApiServer(t, []), mockApiServer(t, [])]);
  await podsBench(t, { apiServer: { ...api.address, accountDirectory: other.address.accountDirectory } }).start();
  await eventually(() => reports.some((line) => /API server: .*certificate/.test(line)));
  t.deepEqual(api.queries, []);
});
