import { isUnread, type SpringChain, type SpringLogin, type Unread } from '../model.js';
import { type Context, isXml } from './context.js';
import { requestsOf } from './matchers.js';
import { literalPath } from './patterns.js';
import { ALL, allIf, and, NONE, not, or, type RequestSet, withMethod } from './request-sets.js';
import { addedRow, type Row } from './rows.js';

type Url = string | Unread;

const PREFLIGHT: RequestSet = [{ method: 'OPTIONS', header: { Origin: true, 'Access-Control-Request-Method': true } }];
const LOGIN_KINDS: ReadonlySet<SpringLogin['kind']> = new Set(['formLogin', 'oauth2Login', 'saml2Login']);

/** The requests that Spring's own filters answer, and then those that a login's `permitAll()` opens before any rule. */
export function loginRows(chain: SpringChain, context: Context): Row[] {
  const endpoints: Row[] = [];
  const opened: Row[] = [];
  const hasCors = isUnread(chain.hasCors) ? context.parts.requests(chain.hasCors) : allIf(chain.hasCors);
  endpoints.push(addedRow('endpoint', chain.place, 'the CORS filter', and(PREFLIGHT, hasCors), 'permitAll'));
  for (const login of chain.logins) {
    const { kind, place, condition } = login;
    if (kind !== 'logout' && !LOGIN_KINDS.has(kind)) continue;
    const urls = new LoginUrls(chain, login, { ...context, place });
    const isOn = condition ? context.parts.requests(condition) : ALL;
    endpoints.push(addedRow('endpoint', place, `the filter of ${kind}()`, and(urls.answered(), isOn), 'permitAll'));
    if (login.permitAll)
      opened.push(addedRow('login', place, `${kind}().permitAll()`, and(urls.opened(), isOn), 'permitAll'));
  }
  return [...endpoints, ...opened];
}

function withSuffix(url: Url, suffix: string): Url {
  return isUnread(url) ? url : url + suffix;
}

class LoginUrls {
  private readonly chain: SpringChain;
  private readonly login: SpringLogin;
  private readonly context: Context;

  constructor(chain: SpringChain, login: SpringLogin, context: Context) {
    this.chain = chain;
    this.login = login;
    this.context = context;
  }

  answered(): RequestSet {
    const { kind, processingUrl, processingMatcher, authorizationUrl, loginPage } = this.login;
    const processing = (standard: () => RequestSet): RequestSet =>
      processingMatcher ? requestsOf(processingMatcher, this.context) : standard();
    switch (kind) {
      case 'logout':
        return or(
          processing(() => this.logout()),
          this.logoutPage(),
        );
      case 'formLogin': {
        const standard = (): RequestSet =>
          isXml(this.login.place) && processingUrl === undefined
            ? this.renamedIn4('/j_spring_security_check', '/login')
            : this.pattern(processingUrl ?? loginPage ?? '/login');
        return or(
          processing(() => and(standard(), withMethod('POST'))),
          this.loginPage(),
        );
      }
      case 'oauth2Login':
        return or(
          processing(() => this.pattern(processingUrl ?? '/login/oauth2/code/*')),
          this.pattern(withSuffix(authorizationUrl ?? '/oauth2/authorization', '/{registrationId}')),
          this.loginPage(),
        );
      default:
        return or(
          processing(() => this.pattern(processingUrl ?? '/login/saml2/sso/{registrationId}')),
          this.pattern(authorizationUrl ?? '/saml2/authenticate/{registrationId}'),
          this.loginPage(),
        );
    }
  }

  /** Spring compares these URLs with the request's path and query, character by character. */
  opened(): RequestSet {
    const { kind, processingUrl, resultUrl } = this.login;
    const owner = kind === 'logout' ? this.chain.logins.find((other) => other.loginPage !== undefined) : this.login;
    const page = owner?.loginPage ?? '/login';
    const result = resultUrl === undefined ? withSuffix(page, kind === 'logout' ? '?logout' : '?error') : resultUrl;
    const urls = kind === 'logout' ? [result] : [page, processingUrl, result];
    return or(...[...new Set(urls)].map((url) => (url ? this.exactly(url) : NONE)));
  }

  private logout(): RequestSet {
    const { processingUrl, place } = this.login;
    const { parts, isReactive } = this.context;
    const paths =
      isXml(place) && processingUrl === undefined
        ? this.renamedIn4('/j_spring_security_logout', '/logout')
        : this.pattern(processingUrl ?? '/logout');
    const { hasCsrf } = this.chain;
    const lacksCsrf =
      hasCsrf === undefined ? parts.requests({ place, what: 'whether CSRF protection is on' }) : allIf(!hasCsrf);
    const others = isXml(place) ? ALL : or(...['GET', 'PUT', 'DELETE'].map(withMethod));
    return and(paths, or(withMethod('POST'), isReactive ? NONE : and(others, lacksCsrf)));
  }

  private loginPage(): RequestSet {
    if (this.login.loginPage !== undefined) return NONE;
    const { parts, isReactive } = this.context;
    const page = isReactive
      ? this.pattern('/login')
      : or(...['', '?error', '?logout'].map((query) => this.exactly(`/login${query}`)));
    const isOld = isXml(this.login.place) ? parts.before(4) : NONE;
    const pages = or(and(this.pattern('/spring_security_login'), isOld), and(page, not(isOld)));
    return and(pages, withMethod('GET'), this.generatesPages());
  }

  /** From 5.1, the generated login page comes with a page that asks to confirm the logout. */
  private logoutPage(): RequestSet {
    const { parts, isReactive } = this.context;
    if (!this.chain.logins.some(({ kind, loginPage }) => LOGIN_KINDS.has(kind) && loginPage === undefined)) return NONE;
    const exists = isReactive ? ALL : not(parts.before(5, 1));
    return and(this.pattern('/logout'), withMethod('GET'), exists, this.generatesPages());
  }

  private generatesPages(): RequestSet {
    const { hasEntryPoint } = this.chain;
    return isUnread(hasEntryPoint) ? this.context.parts.requests(hasEntryPoint) : allIf(!hasEntryPoint);
  }

  private renamedIn4(older: string, newer: string): RequestSet {
    const isOld = this.context.parts.before(4);
    return or(and(this.pattern(older), isOld), and(this.pattern(newer), not(isOld)));
  }

  private pattern(url: Url): RequestSet {
    if (isUnread(url)) return this.context.parts.requests(url);
    const syntax = this.context.isReactive ? 'pathPattern' : 'ant';
    return url.startsWith('/')
      ? requestsOf({ kind: 'path', syntax, pattern: url, ignoreCase: false }, this.context)
      : NONE;
  }

  private exactly(url: Url): RequestSet {
    const { parts } = this.context;
    if (isUnread(url)) return parts.requests(url);
    const [path = '', query] = url.split(/\?(.*)/s);
    if (!/^(\/[^/\\]+)*\/?$/.test(path) || path === '' || /\/\.\.?(\/|$)/.test(path)) return NONE;
    const ofQuery =
      query === undefined ? parts.withoutQuery() : parts.byQuery(`is ${query}`, (_path, sent) => sent === query);
    return and([{ path: literalPath(path) }], ofQuery);
  }
}
