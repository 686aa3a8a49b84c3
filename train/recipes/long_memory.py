"""What the recipes share whose network remembers a stride or more."""

from stridec.train.settings import Settings

# The window serves only data that does not give its rate.
LONG_TCN = Settings(
    filters=(32,),
    kernels=(3,),
    memory_s=1.0,
    window=127,
    activation="relu",
    scaling="standard",
    learning_rate=0.005,
    weight_decay=0.05,
    batch=32,
    passage=16,
    epochs=40,
    stream=True,
    noise=0.03,
    offset_noise=0.1,
    gain_noise=0.1,
)
