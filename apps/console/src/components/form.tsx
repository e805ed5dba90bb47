import { useMutation, type UseMutationResult, useQueryClient } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import { messageOf } from '../values.js';

export type Field = (name: string) => string;

/** Afterwards, whatever is on the page is loaded again. */
function useChange<Given>(
  change: (given: Given) => unknown,
  refreshes = true,
): UseMutationResult<unknown, Error, Given> {
  const queries = useQueryClient();
  return useMutation({
    mutationFn: async (given: Given) => await change(given),
    onSuccess: () => void (refreshes && queries.invalidateQueries()),
  });
}

export function fieldsOf(form: HTMLFormElement): Field {
  const data = new FormData(form);
  return (name) => [data.get(name)].find((value) => typeof value === 'string') ?? '';
}

interface FormProps {
  action: string;
  submit: (text: Field, form: HTMLFormElement) => unknown;
  /** It only chooses what to show. */
  isQuery?: boolean;
  onInput?: (text: Field) => void;
  children: ReactNode;
}

export function Form({ action, submit, isQuery = false, onInput, children }: FormProps): ReactNode {
  const { mutate, isPending, error } = useChange(
    (form: HTMLFormElement) => submit(fieldsOf(form), form),
    !isQuery,
  );
  return (
    <>
      <form
        className="row"
        onInput={({ currentTarget }) => onInput?.(fieldsOf(currentTarget))}
        onSubmit={(event) => {
          event.preventDefault();
          if (!isPending) mutate(event.currentTarget);
        }}
      >
        {children}
        <button type="submit" className={isQuery ? 'outline contrast' : undefined} aria-busy={isPending}>
          {action}
        </button>
      </form>
      {error && <p role="alert">{messageOf(error)}</p>}
    </>
  );
}

/** @param question Is asked first, for what cannot be undone. */
export function Action({
  run,
  question,
  children,
}: {
  run: () => Promise<unknown>;
  question?: string;
  children: ReactNode;
}): ReactNode {
  const { mutate, isPending, error } = useChange(run);
  return (
    <span>
      <button
        className="outline contrast"
        aria-busy={isPending}
        onClick={() => !isPending && (!question || confirm(question)) && mutate(undefined)}
      >
        {children}
      </button>
      {error && <span role="alert"> {messageOf(error)}</span>}
    </span>
  );
}

/** `crypto.randomUUID` is missing on plain HTTP. */
export function newRequestId(): string {
  return crypto.getRandomValues(new Uint32Array(4)).join('-');
}
