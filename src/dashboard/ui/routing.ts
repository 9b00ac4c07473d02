import { useEffect, useState } from 'preact/hooks';

export type Filter = Readonly<Record<string, string>>;

/** What a URL such as `#/calls/ID?status=failed` asks for. */
export interface HashRoute {
  readonly hash: string;
  readonly view: string;
  readonly id: string | undefined;
  readonly query: Filter;
}

type Query = Readonly<Record<string, string | undefined>>;

export function useHashRoute(): HashRoute {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    follow();
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  const [, view = '', id, search] = /^#?\/?([^/?]*)(?:\/([^?]+))?\/?(?:\?(.*))?$/.exec(hash) ?? [];
  return { hash, view, id: id && decoded(id), query: Object.fromEntries(new URLSearchParams(search)) };
}

/** The URL of a view, with a filter. */
export function viewUrl(view: string, query: Query = {}): string {
  return withQuery(`#/${view}`, query);
}

/** The URL of one call or method. */
export function itemUrl(view: 'calls' | 'parked' | 'services', id: string): string {
  return `#/${view}/${segment(id)}`;
}

export function withQuery(path: string, query: Query): string {
  const given = Object.entries(query).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return given.length === 0 ? path : `${path}?${new URLSearchParams(given).toString()}`;
}

/**
 * The endpoint's path for one call. The ids "groups", "." and ".." go in the query, since a path would misroute them.
 */
export function callPath(
  list: 'calls' | 'dead',
  id: string,
  action?: 'cancel' | 'check' | 'replay' | 'reschedule' | 'tell',
): string {
  const end = action === undefined ? '' : `/${action}`;
  if (['groups', '.', '..'].includes(id)) return withQuery(`v1/${list}/-${end}`, { callId: id });
  return `v1/${list}/${segment(id)}${end}`;
}

/** The endpoint's path for an action on a schedule. The names "." and ".." go in the query too. */
export function schedulePath(name: string, action: 'pause' | 'resume' | 'trigger'): string {
  if (['.', '..'].includes(name)) return withQuery(`v1/schedules/-/${action}`, { scheduleName: name });
  return `v1/schedules/${segment(name)}/${action}`;
}

/** Any text as one part of a path. A lone surrogate has no such form. */
function segment(text: string): string {
  return encodeURIComponent(text.replace(/\p{Cs}/gu, '\uFFFD'));
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
