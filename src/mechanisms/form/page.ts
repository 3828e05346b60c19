import type { Refusal } from '../../contracts/decision.js';
import type { Login } from '../../contracts/directory.js';
import type { LoginProvider } from '../../contracts/mechanism.js';
import { escapeHtml } from '../../pipeline/responses/problem-page.js';
import { problemOf } from '../../pipeline/responses/refusal-response.js';
import { formStart, LOGGED_OUT, page, providerLinks, type State } from '../browser/pages.js';
import type { Form } from './form.js';

interface LoginState extends State {
  readonly isTicked?: boolean;
  readonly refusal?: Refusal;
  readonly login?: Login;
}

function field(name: string, label: string, value: string | undefined, attributes: string): string {
  const shown = value ? ` value="${escapeHtml(value)}"` : '';
  return `<label for="${name}">${escapeHtml(label)}</label>\n<input id="${name}" name="${name}"${shown} ${attributes}>`;
}

function wordsFor(refusal: Refusal): string {
  return refusal.code === 'invalid_credentials' ? 'The username or password is wrong.' : problemOf(refusal).detail;
}

export function loginPage(form: Form, providers: readonly LoginProvider[], state: LoginState): string {
  const { refusal, login, isLoggedOut } = state;
  const { title = 'Log in', rememberMe } = form.config;
  const { username, password, remember } = form.fields;
  const focus = (isHere: boolean): string =>
    isHere ? ` autofocus${refusal ? ' aria-describedby="problem"' : ''}` : '';
  return page(form, refusal ? `Error: ${title}` : title, title, [
    refusal && `<p role="alert" id="problem">${escapeHtml(wordsFor(refusal))}</p>`,
    isLoggedOut && LOGGED_OUT,
    formStart(form.loginPath, state),
    field(
      username,
      'Username',
      login?.username,
      `type="text" autocomplete="username" autocapitalize="none" spellcheck="false" required${focus(!login?.username)}`,
    ),
    field(
      password,
      'Password',
      undefined,
      `type="password" autocomplete="current-password" required${focus(Boolean(login?.username))}`,
    ),
    ...form.extraFields.map(({ name, label, required }) =>
      field(name, label, login?.fields?.[name], `type="text"${required ? ' required' : ''}`),
    ),
    rememberMe &&
      `<label class="choice"><input type="checkbox" name="${remember}"${state.isTicked ? ' checked' : ''}> Remember me</label>`,
    '<button type="submit">Log in</button>\n</form>',
    ...providerLinks(providers, state.next),
  ]);
}
