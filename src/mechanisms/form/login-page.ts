import type { Refusal } from '../../contracts/decision.js';
import type { Login } from '../../contracts/directory.js';
import type { LoginProvider } from '../../contracts/mechanism.js';
import { escapeHtml } from '../../pipeline/responses/problem-page.js';
import { problemOf } from '../../pipeline/responses/refusal-response.js';
import { formStart, LOGGED_OUT_NOTICE, type PageState, providerLinks, renderPage } from '../browser/pages.js';
import type { RunningForm } from './running-form.js';

interface LoginPageState extends PageState {
  readonly isRememberChecked?: boolean;
  readonly refusal?: Refusal;
  readonly login?: Login;
}

function inputField(name: string, label: string, value: string | undefined, attributes: string): string {
  const valueAttribute = value ? ` value="${escapeHtml(value)}"` : '';
  return `<label for="${name}">${escapeHtml(label)}</label>\n<input id="${name}" name="${name}"${valueAttribute} ${attributes}>`;
}

function errorMessageFor(refusal: Refusal): string {
  return refusal.code === 'invalid_credentials' ? 'The username or password is wrong.' : problemOf(refusal).detail;
}

export function loginPage(form: RunningForm, providers: readonly LoginProvider[], state: LoginPageState): string {
  const { refusal, login, isLoggedOut } = state;
  const { title = 'Log in', rememberMe } = form.config;
  const { username, password, remember } = form.fields;
  const focus = (isFocused: boolean): string =>
    isFocused ? ` autofocus${refusal ? ' aria-describedby="problem"' : ''}` : '';
  return renderPage(form, refusal ? `Error: ${title}` : title, title, [
    refusal && `<p role="alert" id="problem">${escapeHtml(errorMessageFor(refusal))}</p>`,
    isLoggedOut && LOGGED_OUT_NOTICE,
    formStart(form.loginPath, state),
    inputField(
      username,
      'Username',
      login?.username,
      `type="text" autocomplete="username" autocapitalize="none" spellcheck="false" required${focus(!login?.username)}`,
    ),
    inputField(
      password,
      'Password',
      undefined,
      `type="password" autocomplete="current-password" required${focus(Boolean(login?.username))}`,
    ),
    ...form.extraFields.map(({ name, label, required }) =>
      inputField(name, label, login?.fields?.[name], `type="text"${required ? ' required' : ''}`),
    ),
    rememberMe &&
      `<label class="choice"><input type="checkbox" name="${remember}"${state.isRememberChecked ? ' checked' : ''}> Remember me</label>`,
    '<button type="submit">Log in</button>\n</form>',
    ...providerLinks(providers, state.next),
  ]);
}
