// A view's whole state is in its URL. Names go in the query, where slashes and dots mean nothing.

import { useParams, useSearchParams } from 'react-router';

type Query = Record<string, string>;

export function useAddress(): (view: string, query?: Query) => string {
  const { bucket = '' } = useParams();
  return (view, query) =>
    `/b/${encodeURIComponent(bucket)}/${view}${query ? `?${String(new URLSearchParams(query))}` : ''}`;
}

/** The query, and a way to change some of it. Empty text removes a parameter. */
export function useChoices(): [Partial<Query>, (changes: Query) => void] {
  const [parameters, setParameters] = useSearchParams();
  const current = Object.fromEntries(parameters);
  return [
    current,
    (changes) =>
      setParameters(Object.entries({ ...current, ...changes }).filter(([, value]) => value !== '')),
  ];
}

/** `name@version`, or the name alone for the latest. */
export function referenceOf(name: string, version: string | undefined): string {
  return version ? `${name}@${version}` : name;
}
