// The page in headless Chromium. WAXLOG_TEST_EXPORT names an export file to use in place of the small corpus.
import test from 'ava';
import type { Browser, BrowserContext, Page } from 'playwright-core';
import { exportOf, fieldsOf } from '../../support/entries.ts';
import { queryJson, startUp, sync } from '../../support/fleet.ts';
import { eventually, needing, waxlogOutput } from '../../support/processes.ts';
import { launchBrowser } from './browser.ts';
import { inventedDay } from './invented.ts';

const inBrowser = needing(test.serial, 'chromium');
const viewerZone = 'Asia/Kolkata';

let up: Awaited<ReturnType<typeof startUp>>;
let browser: Browser | undefined;
let reader: BrowserContext;
let origin: string;
/** What the page threw, was refused by its policy, or fetched from elsewhere. */
const mishaps: string[] = [];

async function newContext() {
  const context = await browser!.newContext({ timezoneId: viewerZone, viewport: { width: 1280, height: 800 } });
  context.setDefaultTimeout(90_000);
  context.on('weberror', (error) => mishaps.push(error.error().message));
  context.on('console', (message) => /Content Security|Trusted/.test(message.text()) && mishaps.push(message.text()));
  context.on('request', (request) => request.url().startsWith(origin) || mishaps.push(request.url()));
  return context;
}

async function prepare() {
  up = await startUp();
  const path = process.env.WAXLOG_TEST_EXPORT;
  const input = path ? '' : inventedDay(4000, Date.UTC(2026, 2, 3) * 1000);
  await waxlogOutput(['import', path ?? '-'], { home: up.home, input });
  const link = /http:\S+/.exec(up.stdout())![0];
  [origin, browser] = [new URL(link).origin, await launchBrowser()];
  reader = await newContext();
  const page = await reader.newPage();
  await page.goto(link);
  await page.waitForSelector('#app:not([hidden])');
  return page;
}

let prepared: Promise<Page> | undefined;
test.after.always(() => Promise.all([browser?.close(), up?.stop()]));

const settled = (page: Page) => page.waitForSelector('#overview[aria-busy=false] ~ #list[aria-busy=false]');

async function open(params: Record<string, string>) {
  const page = await (prepared ??= prepare());
  await page.goto(`${origin}/?${new URLSearchParams({ last: 'all', ...params })}`);
  await settled(page);
  return page;
}

async function search(page: Page, line: string) {
  await page.fill('#line', line);
  await page.press('#line', 'Enter');
  await settled(page);
}

const totalOn = async (page: Page) => Number((await page.textContent('#total'))!.replace(/\D/g, ''));
const timesOn = (page: Page) => page.locator('.line time').allTextContents();
const wallTime = (timeUs) =>
  new Date(Math.floor(timeUs / 1000) + 5.5 * 3600e3).toISOString().replace('T', ' ').slice(0, 23);
const stats = async (...args: string[]) =>
  JSON.parse(await waxlogOutput(['stats', '-o', 'json', ...args], { home: up.home, env: { TZ: viewerZone } }));
const add = (...entries: string[][]) =>
  waxlogOutput(['import', '-'], {
    home: up.home,
    input: exportOf(
      entries.map((words) => ({ realtimeUs: Date.now() * 1000, monotonicUs: 0, fields: fieldsOf(...words) })),
    ),
  });

/** Leaves out the daemons' own entries, which go on arriving. */
const corpusOnly = '-p 0..6 --until=-1d';

inBrowser('a search shows and counts what journalctl does, and filters narrow it', async (t) => {
  const page = await open({});
  await search(page, "journalctl -p warning -g 'e[a-z]' --until=-1d");
  const args = ['-p', 'warning', '-g', 'e[a-z]', '--until=-1d'];
  const [expected, newest] = await Promise.all([
    stats(...args, '--by=_HOSTNAME'),
    queryJson(up.home, ...args, '-rn20'),
  ]);
  t.true(expected.count > 20);
  t.is(await totalOn(page), expected.count);
  t.deepEqual(
    (await timesOn(page)).slice(0, 20),
    newest.map((entry) => wallTime(entry.__REALTIME_TIMESTAMP)),
  );

  const [{ value, count }] = expected.values;
  await page.click(`.facet[name="_HOSTNAME=${value}"]`);
  await settled(page);
  t.is(await totalOn(page), count);
  t.deepEqual([...new Set(await page.locator('.line .host').allTextContents())], [value]);
  await page.goBack();
  await eventually(async () => (await totalOn(page)) === expected.count);

  await search(page, '--file /var/log/x');
  t.regex((await page.textContent('#problem'))!, /--file does not work on this page/);
  t.deepEqual(mishaps, []);
});

inBrowser("typed times are the viewer's, and a link keeps them for a viewer elsewhere", async (t) => {
  const page = await open({});
  const { first_us, last_us } = await stats(...corpusOnly.split(' '));
  const until = wallTime((first_us + last_us) / 2).slice(0, 16);
  const { count } = await stats('--until', until);
  await search(page, `--until '${until}'`);
  t.is(await totalOn(page), count);
  t.is(new URL(page.url()).searchParams.get('tz'), await page.inputValue('#zone'));
  await open({ q: `--until '${until}'`, tz: 'UTC' });
  t.is(await totalOn(page), (await stats('--until', `${until} UTC`)).count);
  t.not(await totalOn(page), count);
});

inBrowser('dragging over the histogram zooms in, and so do the keys', async (t) => {
  const page = await open({ q: corpusOnly });
  let wider = await totalOn(page);
  const checkZoom = async () => {
    await settled(page);
    const [from, to] = new URL(page.url()).searchParams.get('zoom')!.split('-');
    const { count } = await stats('-p', '0..6', `--since=@${from}us`, `--until=@${to}us`);
    t.true(count > 0 && count < wider);
    await page.reload();
    await settled(page);
    t.is((wider = await totalOn(page)), count);
  };
  const { x, y, width } = (await page.locator('#chart').boundingBox())!;
  await page.mouse.move(x + width * 0.6, y + 50);
  await page.mouse.down();
  await page.mouse.move(x + width * 0.3, y + 50, { steps: 3 });
  await page.mouse.up();
  await page.mouse.move(0, 0);
  await checkZoom();
  await page.focus('#chart');
  for (const key of ['ArrowRight', 'Shift+ArrowRight', 'Shift+ArrowRight', 'Enter']) await page.keyboard.press(key);
  await checkZoom();
});

inBrowser('the list pages on by keyboard, without a gap and with few rows drawn', async (t) => {
  const page = await open({ q: corpusOnly });
  const entries = await queryJson(up.home, ...corpusOnly.split(' '), '-rn', '400');
  await page.keyboard.press('j');
  await page.keyboard.press('End');
  await page.waitForSelector('#rows[style*="height: 9600px"]');
  await page.keyboard.press('j');
  await page.keyboard.press('Enter');
  t.is(await page.textContent('#current-entry time'), wallTime(entries[200].__REALTIME_TIMESTAMP));
  t.is(await page.textContent('#current-entry dd'), entries[200].MESSAGE);
  t.true((await page.locator('.entry').count()) < 100);
});

inBrowser('the live tail shows each new match once, and owns up to a flood', async (t) => {
  const page = await open({ q: '-t tailed -f', last: '1h' });
  const messages = () => page.locator('.line .message').allTextContents();
  await page.waitForSelector('#live[aria-pressed=true]');
  for (const [at, words] of [
    ['-t', 'tailed', 'first'],
    ['-t', 'tailed', 'second'],
  ].entries()) {
    await waxlogOutput(['logger', '-t', 'other', 'unwanted'], up);
    await waxlogOutput(['logger', ...words], up);
    await eventually(async () => (await messages()).length > at);
  }
  t.deepEqual(await messages(), ['second', 'first']);
  await add(...Array.from({ length: 500 }, (_, at) => ['SYSLOG_IDENTIFIER=tailed', `MESSAGE=flood ${at}`]));
  await eventually(async () => (await messages())[0] === 'flood 499' && (await totalOn(page)) === 502);
  await page.keyboard.press('j');
  await page.keyboard.press('End');
  await page.waitForSelector('.entry.gap');
});

inBrowser('a line full of HTML, controls and bad bytes stays text', async (t) => {
  const html = '<img src=x onerror="document.title=1"><script>document.title=1</script></span>&amp;';
  const page = await open({});
  await add([`MESSAGE=${html} \xe2\x80\xaecba\x07\xff caf\xc3\xa9\nnext`, `_HOSTNAME=${html}`, 'KIND=odd']);
  await search(page, 'KIND=odd <img src');
  t.is(await page.textContent('.message'), `${html} \\u{202e}cba\\x07\\xff café\\nnext`);
  t.is(await page.textContent('.message mark'), '<img src');
  await page.click('.facet');
  await settled(page);
  await page.click('.line');
  t.is(await page.textContent('.details dd'), `${html} \\u{202e}cba\\x07\\xff café\nnext`);
  t.is(await page.textContent('.chip'), `_HOSTNAME=${html}`);
  t.is(await page.locator('main :is(script, img[src=x])').count(), 0);
  t.deepEqual(mishaps, []);
  await t.throwsAsync(page.evaluate("document.body.innerHTML = '<b>'"), { message: /TrustedHTML/ });
  mishaps.length = 0;
});

inBrowser("the agents table leads to an agent's entries, and the seal shows its state", async (t) => {
  const page = await open({});
  await waxlogOutput(['logger', 'from the agent'], up);
  await sync(up.home);
  await page.click('#show-agents');
  const name = (await queryJson(up.home, '-g', '^from the agent$'))[0]._WAXLOG_AGENT;
  await page.locator('#agents tr', { hasText: 'active' }).getByRole('button', { name }).click();
  await page.waitForSelector('.message:text-is("from the agent")');
  t.is(await page.textContent('.chip'), `_WAXLOG_AGENT=${name}`);
  await page.waitForSelector('#seal.good:text-is("All sealed")');
  t.deepEqual(mishaps, []);
});

inBrowser('without a login there are no entries; a link works once, and logging out ends it', async (t) => {
  await open({});
  const stranger = await newContext();
  const [shared, other] = [await stranger.newPage(), await stranger.newPage()];
  await shared.goto(`${origin}/?q=-p+err&last=all`);
  await shared.waitForSelector('#login:not([hidden])');
  t.is(await shared.locator('.entry, #line').count(), 0);
  await other.goto(/http:\S+/.exec(up.stdout())![0]);
  await other.getByText('This link has been used').waitFor();

  await other.goto((await waxlogOutput(['web'], up)).trim());
  await shared.waitForSelector('.entry');
  t.is(await shared.inputValue('#line'), '-p err');
  t.false(other.url().includes('login'));
  t.is(await other.evaluate('document.cookie'), '');
  await other.click('#logout');
  await shared.waitForSelector('#login:not([hidden])');
  t.is(await shared.locator('.entry').count(), 0);
});
