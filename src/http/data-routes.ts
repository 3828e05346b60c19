/** A page whose data a framework also serves at another path, its "data route". */
export interface DataRoutePage {
  readonly path: string;
  /** The kind of route, for messages: "Next.js data route". */
  readonly form: string;
  /** False if the requested path could also be an ordinary file, or if the framework's settings decide. */
  readonly isCertain: boolean;
}

type DataRouteForm = readonly [
  form: string,
  isCertain: boolean,
  pattern: RegExp,
  pagesOf: (...groups: string[]) => string[],
];

// Narrower than BCP 47, which would take pages such as `/faq` and `/my-cart` for locales.
const LOCALE = /^\/(?:[a-z]{2}|fil|default)(?:-(?:han[st]|latn|cyrl|arab))?(?:-(?:[a-z]{2}|\d{3}))?(?=\/|$)/i;
const NEXT_DATA = /^(.*?)\/_next\/data\/[^/]+(\/.+)\.json\/?$/is;

/** Next.js and Gatsby store the page `/` as `/index`, and Next.js stores `/index/a` as `/index/index/a`. */
function withoutIndex(page: string): string {
  return page.replace(/^\/index(?=\/|$)/, '');
}

/** The prefix may be an `assetPrefix`, which is not part of the page's path, and the first segment may be a locale. */
function otherNextPages(prefix: string, page: string): string[] {
  const locale = LOCALE.exec(page)?.[0] ?? '';
  const rest = withoutIndex(page.slice(locale.length));
  return [prefix, ''].flatMap((start) => [page, withoutIndex(page), locale + rest, rest].map((end) => start + end));
}

const itself = (page: string): string[] => [page];
const withAndWithoutSlash = (page: string): string[] => [page, `${page}/`];

// From the routers of Next.js 13 to 16, SvelteKit 1 to 3, Remix 2, React Router 7 and 8, Nuxt 4, Qwik City 1 and Gatsby 5.
const FORMS: readonly DataRouteForm[] = [
  ['Next.js data route', true, NEXT_DATA, (basePath, page) => [basePath + withoutIndex(page)]],
  ['Next.js data route', false, NEXT_DATA, otherNextPages],
  [
    'Next.js resume route',
    true,
    /^(.*?)\/_next\/postponed\/resume(\/.*)$/is,
    (base, page) => [base + withoutIndex(page)],
  ],
  ['server component route', false, /^(.*)\.segments\/.+\.segment\.rsc$/s, (page) => [withoutIndex(page)]],
  [
    'server component route',
    false,
    /^(.*?)(?:\.prefetch|\/_)?\.rsc$/s,
    (page) => withAndWithoutSlash(withoutIndex(page)),
  ],
  ['SvelteKit data route', true, /^(.*)\/__(?:data\.json|route\.js)\/?$/is, itself],
  ['SvelteKit data route', true, /^(.*\.html)__(?:data\.json|route\.js)\/?$/is, itself],
  ['React Router data route', false, /^(.*?)(?:\/_root|\/_)?\.data$/s, withAndWithoutSlash],
  ['Nuxt payload route', false, /^(.*)\/_payload.js(?:on)?$/s, withAndWithoutSlash],
  ['Qwik data route', false, /^(.*)\/q-data\.json$/s, withAndWithoutSlash],
  [
    'Gatsby data route',
    false,
    /^(.*?)\/page-data(\/.+)\/page-data\.json$/s,
    (base, page) => withAndWithoutSlash(base + withoutIndex(page)),
  ],
];

const FINAL_DOT_SEGMENT = /(?:\/\.|(?:\/[^/]*)?\/\.\.)\/?$/;
const MAY_BE_DATA_ROUTE = /\/_next\/|data\.json|__route\.js|\/_payload|\.(?:rsc|data)$/i;
const NONE: readonly DataRoutePage[] = [];

/** The pages whose data a request for this decoded path may return. `search` is the query with its `?`. */
export function pagesOfDataRoute(path: string, search: string): readonly DataRoutePage[] {
  if (!MAY_BE_DATA_ROUTE.test(path)) return NONE;
  const addsSlash = new URLSearchParams(search).getAll('x-sveltekit-trailing-slash').includes('1');
  return FORMS.flatMap(([form, isCertain, pattern, pagesOf]) => {
    const groups = pattern.exec(path)?.slice(1);
    const pages = groups === undefined ? [] : pagesOf(...groups);
    // `/v1/..data` is an ordinary file name. A router that takes it for a data route resolves the `/.` that is left.
    const resolved = isCertain ? pages : pages.map((page) => page.replace(FINAL_DOT_SEGMENT, '/'));
    return resolved.map((page) => ({
      path: page + (page === '' || (addsSlash && form.startsWith('SvelteKit')) ? '/' : ''),
      form,
      isCertain,
    }));
  });
}

/** The local paths, still escaped, that Next's image optimizer requests from its own server for this request. */
export function imageSources(path: string, search: string): string[] {
  if (!path.includes('/_next/image')) return [];
  const sources = new URLSearchParams(search).getAll('url').filter((url) => url.startsWith('/'));
  return sources.map((url) => url.replace(/[?#].*/s, '').replace(/[^!-~]+/g, encodeURIComponent));
}

/** Example request targets for a page's data: one for each form of data route that is not `isCertain`. */
export function uncertainDataRoutesOf(page: string): string[] {
  const suffixed = ['.rsc', '.data', '/_payload.json', '/q-data.json'].map((suffix) => page + suffix);
  return [
    ...suffixed,
    `/_next/image?url=${encodeURIComponent(page)}`,
    `/_next/data/a/en${page}.json`,
    `/page-data${page}/page-data.json`,
  ];
}
