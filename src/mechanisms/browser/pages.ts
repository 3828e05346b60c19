import { hash } from 'node:crypto';
import type { LoginProvider } from '../../contracts/mechanism.js';
import { type HeaderEdit, headerEdit } from '../../http/response-headers.js';
import { NO_STORE } from '../../pipeline/gate-cookies.js';
import { escapeHtml } from '../../pipeline/responses/problem-page.js';
import { CSRF_TOKEN_FIELD } from '../../pipeline/steps/csrf-token.js';
import { withQuery } from '../../session/return-url.js';
import type { BrowserLoginState } from './login-state.js';

const STYLE = `
:root{color-scheme:light dark;--page:#f3f4f7;--card:#fff;--text:#1a1d24;--quiet:#565d6b;--line:#7f8796;--edge:#dde0e7;--accent:#2554d6;--on-accent:#fff;--bad:#a31515;--bad-back:#fdeeee;--good:#14602f;--good-back:#e9f7ee}
@media(prefers-color-scheme:dark){:root{--page:#111318;--card:#1c1f27;--text:#eceef3;--quiet:#a7aebd;--line:#737c8e;--edge:#2e333f;--accent:#8fb0ff;--on-accent:#0d1a3a;--bad:#ffb4ac;--bad-back:#3d1b1b;--good:#9be0b3;--good-back:#15301f}}
*{box-sizing:border-box}
body{margin:0;min-height:100vh;display:grid;place-items:center;padding:1rem;background:var(--page);color:var(--text);font:1rem/1.5 system-ui,sans-serif}
main{width:100%;max-width:24rem;padding:2rem clamp(1.25rem,6vw,2rem);background:var(--card);border:1px solid var(--edge);border-radius:.75rem}
img{display:block;max-width:100%;max-height:3.5rem;margin-bottom:1rem}
h1{margin:0 0 1.25rem;font-size:1.5rem;line-height:1.25;overflow-wrap:anywhere}
p{margin:0 0 1.25rem;color:var(--quiet)}
p[role]{padding:.65rem .8rem;border-radius:.4rem;color:var(--good);background:var(--good-back)}
p[role=alert]{color:var(--bad);background:var(--bad-back)}
label{display:block;margin-bottom:.3rem;font-weight:600}
input,button{width:100%;min-height:2.75rem;padding:.5rem .75rem;border-radius:.4rem;font:inherit}
input{margin:0 0 1rem;border:1px solid var(--line);background:var(--card);color:inherit}
.choice{display:flex;gap:.6rem;align-items:center;min-height:2.75rem;margin:-.4rem 0 .4rem;font-weight:400}
.choice input{width:1.2rem;min-height:1.2rem;margin:0;accent-color:var(--accent)}
button{margin-top:.3rem;border:1px solid transparent;background:var(--accent);color:var(--on-accent);font-weight:600;cursor:pointer}
.way{display:block;margin-top:.75rem;padding:.6rem .75rem;border:1px solid var(--line);border-radius:.4rem;color:inherit;font-weight:600;text-align:center;text-decoration:none}
.way:hover{border-color:var(--accent)}
button:hover{filter:brightness(1.1)}
:focus-visible{outline:2px solid var(--accent);outline-offset:2px}`;

const STYLE_CSP_SOURCE = `'sha256-${hash('sha256', STYLE, 'base64')}'`;

export function pageHeaders({ config: { logo = '' } }: BrowserLoginState): HeaderEdit[] {
  const imageSource = /^https:\/\/[^/]+/.exec(logo)?.[0] ?? "'self'";
  const policy = `default-src 'none'; style-src ${STYLE_CSP_SOURCE}; img-src ${imageSource} data:; base-uri 'none'; frame-ancestors 'none'`;
  return [
    NO_STORE,
    headerEdit('set', 'content-type', 'text/html; charset=utf-8'),
    headerEdit('set', 'content-security-policy', policy),
  ];
}

export interface PageState {
  readonly token?: string | undefined;
  readonly next: string | undefined;
  readonly isLoggedOut?: boolean;
}

export const LOGGED_OUT_NOTICE = '<p role="status">You are logged out.</p>';

export function renderPage(
  { config: { logo } }: BrowserLoginState,
  title: string,
  heading: string,
  content: readonly (string | false | undefined)[],
): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<link rel="icon" href="data:,">
<title>${escapeHtml(title)}</title>
<style>${STYLE}</style>
<main>
${logo ? `<img src="${escapeHtml(logo)}" alt="">\n` : ''}<h1>${escapeHtml(heading)}</h1>
${content.filter(Boolean).join('\n')}
</main>
</html>
`;
}

export function formStart(action: string, { token, next }: PageState): string {
  const hidden = Object.entries({ [CSRF_TOKEN_FIELD]: token, next }).map(([name, value]) =>
    value === undefined ? '' : `\n<input type="hidden" name="${name}" value="${escapeHtml(value)}">`,
  );
  return `<form method="post" action="${escapeHtml(action)}">${hidden.join('')}`;
}

export function logoutPage(mechanism: BrowserLoginState, state: PageState): string {
  return renderPage(mechanism, 'Log out', 'Log out', [
    '<p>This ends your session in this browser.</p>',
    formStart(mechanism.logoutPath, state),
    '<button type="submit" autofocus>Log out</button>\n</form>',
  ]);
}

export function linkButton(url: string, text: string): string {
  return `<a class="way" href="${escapeHtml(url)}">${escapeHtml(text)}</a>`;
}

export function providerLinks(providers: readonly LoginProvider[], next: string | undefined): string[] {
  return providers.map(({ path, label }) => linkButton(withQuery(path, { next }), `Log in with ${label}`));
}

export function providerChoicePage(
  mechanism: BrowserLoginState,
  providers: readonly LoginProvider[],
  { next, isLoggedOut }: PageState,
): string {
  const { title = 'Log in' } = mechanism.config;
  return renderPage(mechanism, title, title, [isLoggedOut && LOGGED_OUT_NOTICE, ...providerLinks(providers, next)]);
}
