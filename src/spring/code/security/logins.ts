import type { SpringLogin, SpringMatcher, Unread } from '../../model.js';
import { type Call, unreadOf, type Value } from '../run/values.js';
import { type ChainDraft, under } from './chain-draft.js';
import { Configurer, customize } from './configurer.js';
import { anyOf, patternMatcher, toMatcher } from './matchers.js';

// The configurers of the filters that answer a login or a logout before any rule.

type UrlKey = 'loginPage' | 'processingUrl' | 'authorizationUrl' | 'resultUrl';

const URL_KEYS: Readonly<Record<string, UrlKey>> = {
  loginPage: 'loginPage',
  loginProcessingUrl: 'processingUrl',
  logoutUrl: 'processingUrl',
  failureUrl: 'resultUrl',
  logoutSuccessUrl: 'resultUrl',
};
const BASE_URI_KEYS: Readonly<Record<string, UrlKey>> = {
  redirectionEndpoint: 'processingUrl',
  authorizationEndpoint: 'authorizationUrl',
};
const MATCHER_KEY = /^(logoutRequestMatcher|requiresLogout|requiresAuthenticationMatcher|authenticationMatcher)$/;
const REPLACES_RESULT_URL = /^(failureHandler|authenticationFailureHandler|failureForwardUrl|logoutSuccessHandler)$/;

export const LOGIN_KINDS: readonly SpringLogin['kind'][] = [
  'formLogin',
  'logout',
  'oauth2Login',
  'saml2Login',
  'httpBasic',
  'oauth2ResourceServer',
];

export function loginConfigurer(
  draft: ChainDraft,
  kind: SpringLogin['kind'],
  http: Value,
  { place }: Call,
): Configurer {
  const login = draft.login(kind, place);
  const urlOf = (call: Call): string | Unread => {
    const [url] = call.args;
    const condition = login.condition ? undefined : draft.condition;
    return condition ?? (typeof url === 'string' ? url : unreadOf(url, call));
  };
  /** Under a condition, a logout may keep its usual URL. */
  const matcherOf = (call: Call): SpringMatcher => {
    const given = toMatcher(call.args[0], call);
    const condition = login.condition ? undefined : draft.condition;
    if (condition === undefined) return given;
    const isUsual = kind === 'logout' && !login.processingMatcher && (login.processingUrl ?? condition) === condition;
    if (!isUsual) return { kind: 'unread', unread: condition };
    return under(condition, anyOf([given, patternMatcher('ant', '/logout', null, call)]));
  };
  const nested = (key: UrlKey | undefined): Configurer =>
    new Configurer(configurer, (call) => {
      if (key && call.name === 'baseUri') login[key] = urlOf(call);
      if (call.name === 'authorizationRequestResolver') draft.filters.push(unreadOf(call.args[0], call));
      return undefined;
    });
  const configurer: Configurer = new Configurer(http, (call) => {
    const { name, args } = call;
    if (/Endpoint$|^jwt$|^opaqueToken$/.test(name))
      return customize(draft.runtime, nested(BASE_URI_KEYS[name]), configurer, call);
    if (Object.hasOwn(URL_KEYS, name)) login[URL_KEYS[name] as UrlKey] = urlOf(call);
    else if (MATCHER_KEY.test(name)) login.processingMatcher = matcherOf(call);
    else if (REPLACES_RESULT_URL.test(name)) login.resultUrl = null;
    // Like a custom filter, a resolver may answer more requests before the rules.
    else if (name === 'authorizationRequestResolver') draft.filters.push(unreadOf(args[0], call));
    else if (name === 'permitAll') {
      login.permitAll = args[0] !== false;
      login.condition ??= typeof args[0] === 'object' ? unreadOf(args[0], call) : draft.condition;
    } else if (name === 'disable' && draft.condition) login.condition = draft.condition;
    else if (name === 'disable') draft.logins.delete(kind);
    else return undefined;
    return name === 'disable' ? http : configurer;
  });
  return configurer;
}
