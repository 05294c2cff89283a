"""The data module."""

from typing import Any

from lightning import LightningDataModule

from pdlightning.learning.dataset import Dataset
from pdlightning.learning.split import Split
from pdlightning.training.loaders import Minibatches, WholeSplit


class ProblemData(Dataset, LightningDataModule):
    __doc__ = Dataset.__doc__

    _encoded: tuple[Any, dict[str, Split]] = None, {}

    @property
    def encoded(self) -> dict[str, Split]:
        if self._encoded[0] is not (splits := self.splits):
            encoded = {it: Split(it, getattr(splits, it), self.problem) for it in self.counts}
            self._encoded = splits, encoded
        return self._encoded[1]

    def setup(self, stage: str) -> None:
        self.is_held = False
        self.splits  # noqa: B018 - loaded again if the problem has changed
        self.is_held = True

    def teardown(self, stage: str) -> None:
        self.is_held = False

    def train_dataloader(self) -> Minibatches:
        assert self.trainer is not None
        return Minibatches(self.encoded["train"], self.batch_size, self.trainer.lightning_module)

    def val_dataloader(self) -> WholeSplit:
        assert self.trainer is not None
        return WholeSplit(self.encoded["val"], self.trainer.limit_val_batches, self.batch_size)

    def test_dataloader(self) -> WholeSplit:
        assert self.trainer is not None
        return WholeSplit(self.encoded["test"], self.trainer.limit_test_batches, self.batch_size)

    def transfer_batch_to_device(self, batch: Any, device: Any, dataloader_idx: int) -> Any:
        return batch  # the scorer moves what it needs
