"""Downloading one file, with patience for a busy server or a poor connection."""

import email.utils
import sys
import time
from http import HTTPStatus
from pathlib import Path

import requests
import tenacity
from tqdm import tqdm

ATTEMPTS = 5
# With no network at all, a first `make` should soon go on to the synthetic study.
_ATTEMPTS_UNANSWERED = 3
LONGEST_WAIT_SECONDS = 120
_TIMEOUT_SECONDS = 30
_PASSING_STATUSES = {408, 425, 429, 500, 502, 503, 504}
_BACK_OFF = tenacity.wait_exponential(multiplier=1) + tenacity.wait_random(0, 0.5)


class DownloadFailed(Exception):
    """`wait` is the server's Retry-After in seconds, and `attempts` the most worth making."""

    def __init__(self, cause: str, attempts: int = 1, wait: float = 0) -> None:
        super().__init__(cause)
        self.attempts, self.wait = attempts, wait


def download(url: str, path: Path, label: str) -> None:
    def report(state: tenacity.RetryCallState) -> None:
        again = f"Trying again in {state.upcoming_sleep:.0f} s."
        print(f"{label}: {_failure(state)}. {again}", file=sys.stderr)

    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(DownloadFailed),
        stop=lambda state: state.attempt_number >= _failure(state).attempts,
        wait=lambda state: max(_failure(state).wait, _BACK_OFF(state)),
        sleep=time.sleep,
        before_sleep=report,
    )
    try:
        retrying(_attempt, url, path, label)
    except tenacity.RetryError as error:
        last = error.last_attempt
        tries = f", after {last.attempt_number} attempts" if last.attempt_number > 1 else ""
        raise DownloadFailed(f"{last.exception()}{tries}") from last.exception()


def _failure(state: tenacity.RetryCallState) -> DownloadFailed:
    failure = state.outcome and state.outcome.exception()
    assert isinstance(failure, DownloadFailed)
    return failure


def _attempt(url: str, path: Path, label: str) -> None:
    try:
        response = requests.get(url, stream=True, timeout=_TIMEOUT_SECONDS)
    except requests.RequestException as error:
        cause = f"the server did not answer ({type(error).__name__})"
        raise DownloadFailed(cause, _ATTEMPTS_UNANSWERED) from error
    with response:
        if not response.ok:
            raise _refusal(response)
        size = int(response.headers.get("Content-Length", 0)) or None
        bar = tqdm(desc=label, total=size, unit="B", unit_scale=True, leave=False)
        try:
            with bar, path.open("wb") as stream:
                for chunk in response.iter_content(1 << 16):
                    bar.update(stream.write(chunk))
        except requests.RequestException as error:
            raise DownloadFailed("the connection broke part way", ATTEMPTS) from error


def _refusal(response: requests.Response) -> DownloadFailed:
    status, wait = response.status_code, _retry_after(response.headers.get("Retry-After", ""))
    cause = f"the server answered HTTP {status} {response.reason or ''}".strip()
    if wait > LONGEST_WAIT_SECONDS:
        return DownloadFailed(f"{cause}, and asks for a wait of {wait / 60:.0f} minutes")
    # GitHub also answers a burst of requests with 403 and a time to wait.
    passing = status in _PASSING_STATUSES or (status == HTTPStatus.FORBIDDEN and wait > 0)
    return DownloadFailed(cause, ATTEMPTS if passing else 1, wait)


def _retry_after(header: str) -> float:
    """Seconds, from a number of them or from a date."""
    if header.strip().isdecimal():
        return float(header)
    date = email.utils.parsedate_tz(header)
    return max(0, email.utils.mktime_tz(date) - time.time()) if date else 0
