import { startApp } from './app.ts';
import { call, proofKey, sentenceOf, session } from './client.ts';
import { byId } from './dom.ts';
import { showStatus, watchStatus } from './status.ts';

const themeKey = 'theme';
const loggedOut = new AbortController();

/** Resolves to what went wrong with the link, if anything did. */
async function useLink(): Promise<string> {
  const secret = /^#login=(.+)$/.exec(location.hash)?.[1];
  if (!secret) return '';
  history.replaceState(null, '', location.pathname + location.search);
  try {
    localStorage.setItem(proofKey, (await call('login', { secret })).proof);
    return '';
  } catch (error) {
    return sentenceOf(error);
  }
}

/** Entries leave the screen with the login. */
function showLogin(): void {
  loggedOut.abort();
  byId('app').remove();
  byId('seal-details').remove();
  byId('login').hidden = false;
}

function applyTheme(): void {
  document.documentElement.style.colorScheme = localStorage.getItem(themeKey) ?? '';
}

/** Turning back to the system's choice follows the system again. */
function toggleTheme(): void {
  if (localStorage.getItem(themeKey)) localStorage.removeItem(themeKey);
  else localStorage.setItem(themeKey, matchMedia('(prefers-color-scheme: dark)').matches ? 'light' : 'dark');
  applyTheme();
}

async function start(): Promise<void> {
  applyTheme();
  session.addEventListener('loggedout', showLogin, { once: true });
  addEventListener('storage', ({ key }) => key === proofKey && loggedOut.signal.aborted && location.reload());
  addEventListener('hashchange', () => location.reload());
  byId('theme').onclick = toggleTheme;
  byId('logout').onclick = () =>
    void call('logout', {}).finally(() => {
      localStorage.removeItem(proofKey);
      location.reload();
    });
  byId('login-reason').textContent = await useLink();
  await call('status', {}).then(showStatus, () => undefined);
  if (loggedOut.signal.aborted) return;
  byId('login-reason').textContent = 'The session has ended.';
  byId('app').hidden = false;
  startApp(loggedOut.signal);
  await watchStatus(loggedOut.signal);
}

void start();
