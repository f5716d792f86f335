import test from 'ava';
import { WitnessedChain } from '../../../agent/witness/chain.ts';
import { seededRandom } from '../../support/random.ts';
import { copyOf, openSealed } from '../../support/sealed.ts';

async function extend(home: string | undefined, count: number, isKeyLost = false) {
  const journal = await openSealed(home && copyOf(home));
  const seals = home ? [] : [journal.sealer.published];
  if (isKeyLost) await journal.keyFile.create(undefined);
  for (let made = 0; made < count; made++) {
    await (made % 5 === 0 ? journal.sealer.startChain({}) : journal.sealer.seal());
    seals.push(journal.sealer.published);
  }
  await journal.store.close();
  return { home: journal.home, seals };
}

const trunk = await extend(undefined, 9);
const branch = async (isKeyLost = false) => [...trunk.seals, ...(await extend(trunk.home, 10, isKeyLost)).seals];
const [honest, forked, broken] = [await branch(), await branch(), await branch(true)];

const listing = (seals, breakAfter = Infinity) =>
  async function* (fromNumber: bigint) {
    for (const { seal } of seals.slice(Number(fromNumber))) {
      if (breakAfter-- === 0) throw new Error('connection lost');
      yield seal;
    }
  };

function witnessedAt(...seals) {
  const witnessed = new WitnessedChain();
  for (const seal of seals) witnessed.claim(seal);
  return witnessed;
}

const random = seededRandom(7);

test(`an honest collector raises no alarm, however late its answers and broken its lists (seed ${random.seed})`, async (t) => {
  for (let run = 0; run < 25; run++) {
    let witnessed = witnessedAt(honest[0]);
    for (let count = 1; count <= honest.length; count += random.below(3)) {
      for (let acks = random.below(4); acks > 0; acks--)
        witnessed.claim(honest[Math.max(0, count - 1 - random.below(4))]);
      if (random.chance(0.1)) witnessed = witnessedAt(witnessed.known, ...witnessed.claims);
      if (random.chance(0.4)) continue;
      const list = listing(honest.slice(0, count), random.chance(0.3) ? random.below(4) : Infinity);
      t.is(await witnessed.check(list).catch((error) => void t.is(error.message, 'connection lost')), undefined);
    }
    do t.is(await witnessed.check(listing(honest)), undefined);
    while (witnessed.claims.length > 0 || witnessed.known.body.number < 19n);
    t.true(witnessed.known.hash.equals(honest[19].hash));
  }
});

test('a fork or rollback is found wherever its seals have got to', async (t) => {
  for (let seen = 10; seen < 20; seen += 3) {
    for (let newest = 5; newest < 20; newest++) {
      const list = listing(forked.slice(0, newest + 1));
      t.regex(await witnessedAt(honest[seen], forked[newest]).check(list), /is gone|replaced|does not hold the hash/);
      t.regex(await witnessedAt(honest[seen]).check(list), /is gone|replaced/);
    }
  }
});

test('a seal that was shown but not yet checked counts too', async (t) => {
  t.regex(await witnessedAt(honest[3], honest[15]).check(listing(forked)), /^seal 15 of .* has been replaced/);
});

test('acks cannot tell one history while the list tells another', async (t) => {
  t.regex(await witnessedAt(honest[15], forked[12]).check(listing(honest)), /^seal 12 of .* has been replaced/);
  t.regex(await witnessedAt(honest[15], forked[18]).check(listing(honest.slice(0, 16))), /^seal 18 of .* is gone/);
});

test('a break is an alarm once, and the new history is witnessed from then on', async (t) => {
  const witnessed = witnessedAt(broken[5], broken[12]);
  t.regex(await witnessed.check(listing(broken)), /^seal 10 begins a new chain/);
  witnessed.claim(broken[12]);
  witnessed.claim(broken[8]);
  t.is(await witnessed.check(listing(broken)), undefined);
  t.regex(await witnessed.check(listing(honest)), /^seal 19 of .* has been replaced/);
});

test('a seal without its signature is an alarm', async (t) => {
  const unsigned = { ...honest[4], seal: { ...honest[4].seal, signature: new Uint8Array() } };
  t.regex(await witnessedAt(honest[3], unsigned).check(listing(honest)), /not signed/);
});

test('a seal with an absurd time cannot keep its alarm from being told', async (t) => {
  const absurd = { ...honest[15], body: { ...honest[15].body, windowEndUs: 2n ** 63n } };
  t.regex(await witnessedAt(absurd).check(listing(trunk.seals)), /^seal 15 of a time after the year 9999, .* is gone/);
});

test('a copy may lag, have holes and repeat itself, but not differ or be empty', async (t) => {
  const copy =
    (...seals) =>
    (fromNumber: bigint) =>
      listing(seals.filter(({ body }) => body.number >= fromNumber))(0n);
  const witnessed = witnessedAt(honest[11], honest[17]);
  t.is(await witnessed.checkCopy(copy(honest[0])), undefined);
  t.is(await witnessed.checkCopy(copy(honest[11], honest[12], honest[12], honest[15], honest[16])), undefined);
  t.is(witnessed.known.body.number, 12n);
  t.regex(await witnessed.checkCopy(copy(honest[12], forked[17])), /^seal 17 of .* has been replaced/);
  t.regex(await witnessed.checkCopy(copy(honest[12], forked[13])), /does not hold the hash/);
  t.regex(await witnessed.checkCopy(copy()), /is gone/);
});
